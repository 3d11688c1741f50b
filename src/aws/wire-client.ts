import type { Node } from './alternator/node.js'
import { ServiceError } from './failures.js'
import type { Link } from './link.js'
import { SdkHandler } from './sdk-handler.js'
import { Signer } from './signer.js'
import type { HttpReply } from './reply-collector.js'

/** The part of an SDK client that the wire client follows. */
interface SdkClient {
  readonly config: { systemClockOffset: number; readonly requestHandler: unknown }
}

export interface Way {
  readonly signal: AbortSignal
  /** The node of Alternator that must take it. */
  readonly node?: Node
  /** A last check, after any wait for a connection. If it throws, nothing is sent. */
  readonly beforeSend?: () => void
}

/**
 * Sends the calls that carry items, as bytes. It goes wherever its SDK client went last, with the
 * same clock, so profiles, `AWS_ENDPOINT_URL`, FIPS and account endpoints hold for both.
 */
export class WireClient {
  readonly #signer = new Signer()

  constructor(
    private readonly link: Link,
    private readonly sdk: SdkClient,
    private readonly api: string,
  ) {}

  /** One attempt. Resolves with the body of a successful reply. */
  async send(operation: string, body: Buffer | string, way: Way): Promise<Buffer> {
    const { signal, node, beforeSend } = way
    const { cluster } = this.link
    const target = `${this.api}.${operation}`
    if (cluster)
      return this.#bodyOf(
        await cluster.post({ target, body, now: this.#now, node, beforeSend }, signal),
      )

    const handler = this.sdk.config.requestHandler
    const route = handler instanceof SdkHandler ? handler.lastRoute : undefined
    if (!route) throw new Error(`${operation} was sent before any call of the SDK client`)
    const headers = this.#signer.headersFor(
      { route, target, body },
      await this.link.credentials.current(),
      this.#now,
    )
    const { origin, path } = route
    const request = { origin, path, method: 'POST', headers, body, beforeSend }
    return this.#bodyOf(await this.link.transport.send(request, signal))
  }

  get #now(): number {
    return Date.now() + this.sdk.config.systemClockOffset
  }

  #bodyOf(reply: HttpReply): Buffer {
    if (reply.status === 200) return reply.body

    const serverTime = Date.parse(String(reply.headers.date))
    if (serverTime) this.sdk.config.systemClockOffset = serverTime - Date.now()
    throw errorOf(reply)
  }
}

export function errorOf({ status, body }: HttpReply): ServiceError {
  try {
    const fields = JSON.parse(body.toString()) as Record<string, string | undefined>
    const name = fields.__type?.split('#').at(-1) ?? `HTTP ${status}`
    return new ServiceError(name, fields.message ?? fields.Message ?? '', status)
  } catch {
    return new ServiceError(`HTTP ${status}`, 'the reply is not JSON', status)
  }
}
