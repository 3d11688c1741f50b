import { ServiceError } from './failures.js'
import type { HttpReply } from './http/exchange.js'
import { requestBuffers } from './request-buffers.js'
import type { RouterNode } from './router.js'
import type { SdkHandler } from './sdk-handler.js'
import type { ServiceClient } from './service-client.js'
import { Signer } from './signer.js'

/** The part of an SDK client that the wire client follows. */
interface SdkClient {
  readonly config: { systemClockOffset: number; readonly requestHandler: unknown }
}

export interface SendOptions {
  readonly signal: AbortSignal
  /** The node that must take the request, if the client has a router. */
  readonly node?: RouterNode
  /** A last check, after any wait for a connection. If it throws, nothing is sent. */
  readonly beforeSend?: () => void
}

/**
 * Sends the calls that carry items as raw bytes, without the SDK. It reuses the endpoint and clock
 * offset of the SDK client's last call, so that all of the SDK's endpoint settings apply to it.
 */
export class WireClient {
  readonly #signer = new Signer()

  constructor(
    private readonly client: ServiceClient,
    private readonly sdk: SdkClient,
    private readonly api: string,
  ) {}

  /** Makes one attempt and returns the reply's body. The caller must not use `body` afterwards. */
  async send(operation: string, body: Buffer | string, options: SendOptions): Promise<Buffer> {
    const { signal, node, beforeSend } = options
    const { router, credentials, transport } = this.client
    const target = `${this.api}.${operation}`
    let reply: HttpReply
    if (router) {
      reply = await router.post({ target, body, now: this.#now, node, beforeSend }, signal)
    } else {
      const route = (this.sdk.config.requestHandler as SdkHandler).lastRoute
      if (!route) throw new Error(`${operation} was sent before any call of the SDK client`)
      const identity = credentials.fresh ?? (await credentials.current(signal))
      const { headers, authorization } = this.#signer.sign(
        { route, target, body },
        identity,
        this.#now,
      )
      const { origin, path } = route
      const request = { origin, path, method: 'POST', headers, authorization, body, beforeSend }
      reply = await transport.send(request, signal)
    }
    if (reply.status !== 200) {
      const serverTime = Date.parse(String(reply.headers.date))
      if (serverTime) this.sdk.config.systemClockOffset = serverTime - Date.now()
      throw errorOf(reply)
    }
    // A refusal may come while the body is still being sent, but a success cannot.
    if (typeof body !== 'string') requestBuffers.giveBack(body)
    return reply.body
  }

  get #now(): number {
    return Date.now() + this.sdk.config.systemClockOffset
  }
}

export function errorOf({ status, body }: HttpReply): ServiceError {
  try {
    const fields = JSON.parse(body.toString()) as Record<string, string | undefined>
    const name = fields.__type?.split('#').at(-1) ?? `HTTP ${status}`
    return new ServiceError(name, fields.message ?? fields.Message ?? '', status, fields.Item)
  } catch {
    return new ServiceError(`HTTP ${status}`, 'the reply is not JSON', status)
  }
}
