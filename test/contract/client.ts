import { fromIni } from '@aws-sdk/credential-providers'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Identity } from '../../src/aws/credentials.js'
import { classify } from '../../src/aws/failures.js'
import type { HttpReply } from '../../src/aws/http/exchange.js'
import { checkReplyShape } from '../../src/aws/reply-shapes.js'
import { Signer } from '../../src/aws/signer.js'
import { Transport } from '../../src/aws/transport.js'
import { errorOf } from '../../src/aws/wire-client.js'
import type { Service } from './service.js'

const STREAM_OPERATIONS = ['DescribeStream', 'GetShardIterator', 'GetRecords']
const ATTEMPTS = 8

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a reply's shape is what is tested
export type Json = any

/**
 * Calls a service through dynaferry's own signer and HTTP client. An SDK client would take
 * endpoints from the environment, and would hide what is on the wire.
 */
export class Client {
  readonly #transport = new Transport({ readTimeoutMs: 30_000 } as never)
  readonly #signer = new Signer()
  #identity?: Identity & { expiration?: Date }

  constructor(readonly service: Service) {}

  /** Retries what dynaferry would retry. A refusal is thrown, under the service's name for it. */
  async call(operation: string, input: object): Promise<Json> {
    const body = await this.bytes(operation, input)
    // The check of that name is for Kinesis.
    if (operation !== 'GetRecords') checkReplyShape(operation, body)
    return JSON.parse(body.toString() || '{}')
  }

  async bytes(operation: string, input: object): Promise<Buffer> {
    for (let attempt = 1; ; attempt++) {
      try {
        const reply = await this.post(operation, JSON.stringify(input))
        if (reply.status !== 200) throw errorOf(reply)
        return reply.body
      } catch (error) {
        const isTransient = ['throttled', 'interrupted'].includes(classify(error))
        if (!isTransient || attempt === ATTEMPTS) throw error
        await sleep(Math.min(50 * 2 ** attempt, this.service.waitMs / 100))
      }
    }
  }

  /** One attempt. */
  async post(
    operation: string,
    body: string | Buffer,
    { now = Date.now(), headers = {} } = {},
  ): Promise<HttpReply> {
    const { endpoint, streamsEndpoint, region } = this.service
    const isStreams = STREAM_OPERATIONS.includes(operation)
    const { origin, host, pathname: path } = new URL(isStreams ? streamsEndpoint : endpoint)
    const route = { origin, host, path, region, service: 'dynamodb' }
    const target = `${isStreams ? 'DynamoDBStreams' : 'DynamoDB'}_20120810.${operation}`
    const signed = this.#signer.sign({ route, target, body }, await this.identity(), now)
    const request = {
      origin,
      path,
      method: 'POST',
      headers: { ...signed.headers, authorization: signed.authorization, ...headers },
      body,
    }
    return this.#transport.send(request)
  }

  /** An unsigned request. */
  get(path: string): Promise<HttpReply> {
    const { origin } = new URL(this.service.endpoint)
    return this.#transport.send({ origin, path, method: 'GET', headers: {} })
  }

  async identity(): Promise<Identity> {
    const { credentials, region } = this.service
    if (!('profile' in credentials)) return credentials
    const expiresAt = this.#identity?.expiration?.getTime() ?? Infinity
    if (!this.#identity || expiresAt < Date.now() + 60_000) {
      const options = { ...credentials, ignoreCache: true, parentClientConfig: { region } }
      this.#identity = await fromIni(options)()
    }
    return this.#identity
  }

  close(): Promise<void> {
    return this.#transport.close()
  }
}
