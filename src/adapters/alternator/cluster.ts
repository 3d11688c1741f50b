import { promisify } from 'node:util'
import { constants, gzip } from 'node:zlib'
import { withDeadline } from '../../async/deadline.js'
import { ANONYMOUS } from '../../aws/credentials.js'
import { classify, ServiceError } from '../../aws/failures.js'
import type { HttpReply } from '../../aws/http/exchange.js'
import type { HttpRequest } from '../../aws/http/request.js'
import type { Profile } from '../../aws/profile.js'
import type { DefaultCredentials, RoutedRequest, Router } from '../../aws/router.js'
import type { ServiceClient } from '../../aws/service-client.js'
import { Signer } from '../../aws/signer.js'
import { errorOf } from '../../aws/wire-client.js'
import { Semaphore } from '../../throughput/semaphore.js'
import { Nodes, type Node, type NodeSettings } from './nodes.js'

export interface ClusterSettings extends NodeSettings {
  readonly loadBalancing?: boolean
  readonly compression?: boolean
  readonly optimizeHeaders?: boolean
  readonly connectionAcquisitionTimeoutMs?: number
  readonly http: { readonly maxConnections?: number }
}

interface NodeCall extends RoutedRequest {
  /** Sent in addition to the signed headers. */
  readonly headers?: Record<string, string>
  readonly node?: Node
}

const compress = promisify(gzip)
const MIN_COMPRESSED_BYTES = 1024
const TRACING_HEADER = /^(?:user-agent|amz-sdk-)/

/** Sends each of a client's requests to one of Alternator's nodes, signed for that node. */
export class Cluster implements Router {
  readonly defaultCredentials = defaultCredentials
  readonly nodes: Nodes
  readonly #signer = new Signer()
  /** Applies `maxConnections` to the whole cluster. The transport applies it to each node apart. */
  readonly #connections?: Semaphore

  constructor(
    private readonly client: ServiceClient,
    private readonly settings: ClusterSettings,
  ) {
    const { maxConnections } = settings.http
    this.nodes = new Nodes(client, settings)
    if (maxConnections !== undefined) this.#connections = new Semaphore(maxConnections)
  }

  close(): void {
    this.nodes.close()
  }

  /** The SDK signed this request for the endpoint, so it is signed again for a node. */
  send({ headers, body = '', beforeSend }: HttpRequest, signal?: AbortSignal): Promise<HttpReply> {
    const { 'x-amz-target': target = '', 'x-amz-date': date = '' } = headers
    const now = Date.parse(date.replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'))
    const tracing = Object.entries(headers).filter(([name]) => TRACING_HEADER.test(name))
    const kept = this.settings.optimizeHeaders ? undefined : Object.fromEntries(tracing)
    return this.post({ target, body, beforeSend, now, headers: kept }, signal)
  }

  async post(call: NodeCall, signal?: AbortSignal): Promise<HttpReply> {
    const connections = this.#connections
    if (!connections) return this.#postToNode(call, signal)
    const timeoutMs = this.settings.connectionAcquisitionTimeoutMs || Infinity
    const onTimeout = (): Error =>
      new ServiceError('NoFreeConnection', `none came free within ${timeoutMs} ms`)
    await withDeadline({ timeoutMs, signal, onTimeout }, (wait) => connections.take(wait))
    return this.#postToNode(call, signal).finally(() => connections.release())
  }

  async #postToNode(call: NodeCall, signal?: AbortSignal): Promise<HttpReply> {
    const node = call.node ?? this.nodes.next()
    const isLarge =
      call.target.endsWith('.BatchWriteItem') || call.body.length >= MIN_COMPRESSED_BYTES
    if (!this.settings.compression || !isLarge || node.acceptsGzip === false) {
      return this.#signAndSend(node, call, signal)
    }
    const body = await compress(call.body, { level: constants.Z_BEST_SPEED })
    const headers = { ...call.headers, 'content-encoding': 'gzip' }
    const reply = await this.#signAndSend(node, { ...call, body, headers }, signal)
    if (reply.status === 200) node.acceptsGzip = true
    if (node.acceptsGzip || !mayRefuseGzip(reply)) return reply

    const plain = await this.#signAndSend(node, call, signal)
    if (plain.status !== 200) return plain
    node.acceptsGzip = false
    this.nodes.warnOnce(
      'gzip',
      `The node ${node.host} refuses compressed requests, as ScyllaDB does before 2026.1, so ${this.client.side}.compression is off for it.`,
    )
    return plain
  }

  async #signAndSend(node: Node, call: NodeCall, signal?: AbortSignal): Promise<HttpReply> {
    const { transport, credentials, region } = this.client
    const { origin, host, servername } = node
    const { target, body, now } = call
    const route = { origin, host, path: '/', region, service: 'dynamodb' }
    const identity = await credentials.current(signal)
    const { headers: signed, authorization } = this.#signer.sign(
      { route, target, body },
      identity,
      now,
    )
    const headers = call.headers ? { ...call.headers, ...signed } : signed
    // A request that our own check stops says nothing about the node's health.
    let isWithheld = false
    const beforeSend = (): void => {
      isWithheld = true
      call.beforeSend?.()
      isWithheld = false
    }
    try {
      const request = {
        origin,
        servername,
        path: '/',
        method: 'POST',
        headers,
        authorization,
        body,
        beforeSend,
      }
      const reply = await transport.send(request, signal)
      if (reply.status >= 500) this.nodes.onFailure(node)
      else this.nodes.onSuccess(node)
      return reply
    } catch (error) {
      if (!signal?.aborted && !isWithheld) this.nodes.onFailure(node, error)
      throw error
    }
  }
}

/** A node without gzip support rejects the body as bad JSON, so it has applied none of it. */
function mayRefuseGzip(reply: HttpReply): boolean {
  const failure = classify(errorOf(reply))
  return failure === 'invalid' || failure === 'other' || failure === 'unauthenticated'
}

/** Alternator uses a plain pair of keys, so credentials with a session token are not meant for it. */
function defaultCredentials(side: string, { settings }: Profile): DefaultCredentials {
  const keys = `${side}.credentials or else AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY (Alternator wants a role's name and its salted password hash)`
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN } = process.env
  const candidates = [
    [AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN],
    [settings.aws_access_key_id, settings.aws_secret_access_key, settings.aws_session_token],
  ]
  for (const [accessKeyId, secretAccessKey, token] of candidates) {
    if (!accessKeyId || !secretAccessKey || token) continue
    return { identity: { accessKeyId, secretAccessKey }, keys }
  }
  return { identity: ANONYMOUS, keys }
}
