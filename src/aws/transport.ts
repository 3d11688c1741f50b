import { setMaxListeners } from 'node:events'
import type { Readable } from 'node:stream'
import { crc32 } from 'node:zlib'
import { Agent } from 'undici'
import type { Connection, ConnectionTimes } from '../config/config.js'
import { ServiceError } from './failures.js'
import { poolFor } from './proxy.js'
import { ReplyCollector, type HttpReply } from './reply-collector.js'
import type { Trust } from './trust.js'

export interface HttpRequest {
  readonly origin: string
  /** The name that the server's certificate must be for, if not the origin's. */
  readonly servername?: string
  readonly path: string
  readonly method: string
  readonly headers: Record<string, string>
  readonly body?: string | Uint8Array
  /** Runs once it has a connection, right before its first byte. What it throws ends the request. */
  readonly beforeSend?: () => void
}

const CONNECT_TIMEOUT_MS = 5000
const NEVER_MS = 2 ** 31 - 1

/** The HTTP connections of one side, shared by its SDK clients and its wire clients. */
export class Transport {
  #agent: Agent
  #renewal?: NodeJS.Timeout
  readonly #inFlight = new WeakMap<AbortSignal, Set<ReplyCollector>>()
  readonly #closing = new AbortController()

  constructor(
    { maxConnections, readTimeoutMs }: Connection['http'],
    trust: Trust = {},
    times: ConnectionTimes = {},
  ) {
    const { connectionTimeoutMs = CONNECT_TIMEOUT_MS, connectionMaxIdleTimeMs: idleMs } = times
    const keepAliveMs = idleMs === undefined ? undefined : Math.min(idleMs || NEVER_MS, NEVER_MS)
    setMaxListeners(0, this.#closing.signal)
    const options: Agent.Options = {
      factory: poolFor,
      // A connection still being opened would otherwise keep the process alive.
      connect: { ...trust, signal: this.#closing.signal },
      connections: maxConnections,
      connectTimeout: Math.ceil(connectionTimeoutMs),
      keepAliveTimeout: keepAliveMs,
      keepAliveMaxTimeout: keepAliveMs,
      headersTimeout: Math.ceil(readTimeoutMs),
      bodyTimeout: Math.ceil(readTimeoutMs),
    }
    this.#agent = new Agent(options)
    if (times.connectionTimeToLiveMs) this.#renewEvery(times.connectionTimeToLiveMs, options)
  }

  /** Resolves with a whole reply whose checksum, if it has one, is right. */
  async send(request: HttpRequest, signal?: AbortSignal): Promise<HttpReply> {
    signal?.throwIfAborted()
    const collector = new ReplyCollector(request.beforeSend)
    const inFlight = signal && this.#inFlightUnder(signal)
    inFlight?.add(collector)
    try {
      this.#agent.dispatch(request, collector)
      return checked(await collector.reply)
    } finally {
      inFlight?.delete(collector)
    }
  }

  /** For a body that may be larger than memory. */
  async stream(request: HttpRequest, signal?: AbortSignal): Promise<HttpReply<Readable>> {
    const { statusCode, headers, body } = await this.#agent.request({ ...request, signal })
    // A body that is cut before anyone reads it must not bring the process down.
    return { status: statusCode, headers, body: body.on('error', () => {}) }
  }

  close(): Promise<void> {
    clearInterval(this.#renewal)
    const destroyed = this.#agent.destroy()
    this.#closing.abort()
    return destroyed
  }

  /** Requests under way finish on the old connections. undici's own `clientTtl` stalls a full pool. */
  #renewEvery(ms: number, options: Agent.Options): void {
    const renew = (): void => {
      this.#agent.close().catch(() => {})
      this.#agent = new Agent(options)
    }
    this.#renewal = setInterval(renew, Math.min(ms, NEVER_MS)).unref()
  }

  /** One listener a signal, since one a request costs a tenth of a copy's processor time. */
  #inFlightUnder(signal: AbortSignal): Set<ReplyCollector> {
    const known = this.#inFlight.get(signal)
    if (known) return known
    const collectors = new Set<ReplyCollector>()
    this.#inFlight.set(signal, collectors)
    signal.addEventListener('abort', () =>
      collectors.forEach((c) => c.abort(signal.reason as Error)),
    )
    return collectors
  }
}

function checked(reply: HttpReply): HttpReply {
  const checksum = reply.headers['x-amz-crc32']
  if (checksum === undefined || Number(checksum) === crc32(reply.body)) return reply
  throw new ServiceError('CorruptReply', 'the reply does not match its CRC32 checksum')
}
