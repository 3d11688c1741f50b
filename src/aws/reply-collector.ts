import type { Dispatcher } from 'undici'
import { ServiceError } from './failures.js'

export interface HttpReply<Body = Buffer> {
  readonly status: number
  readonly headers: Record<string, string | string[] | undefined>
  readonly body: Body
}

/** DynamoDB's largest reply holds 16 MB of items, which JSON can make several times larger. */
const MAX_REPLY_BYTES = 256 * 2 ** 20
const EMPTY = Buffer.alloc(0)

/** undici's lowest-level handler, which spares each request a stream. */
export class ReplyCollector implements Dispatcher.DispatchHandler {
  #resolve!: (reply: HttpReply) => void
  #reject!: (error: Error) => void
  readonly reply = new Promise<HttpReply>((resolve, reject) => {
    this.#resolve = resolve
    this.#reject = reject
  })

  #controller?: Dispatcher.DispatchController
  #abortedBy?: Error
  #status = 0
  #headers: HttpReply['headers'] = {}
  #body = EMPTY
  #length = 0

  constructor(private readonly beforeSend?: () => void) {}

  abort(reason: Error): void {
    this.#abortedBy = reason
    this.#reject(reason)
    this.#controller?.abort(reason)
  }

  /** undici writes the request in the same turn of the event loop. */
  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
    if (this.#abortedBy) return controller.abort(this.#abortedBy)
    try {
      this.beforeSend?.()
    } catch (error) {
      this.abort(error as Error)
    }
  }

  onResponseStart(_: unknown, status: number, headers: HttpReply['headers']): void {
    this.#status = status
    this.#headers = headers
  }

  /** Copied at once, so that the socket's chunks are garbage while they are young and cheap. */
  onResponseData(_: unknown, chunk: Buffer): void {
    const length = this.#length + chunk.length
    if (length > MAX_REPLY_BYTES) {
      return this.abort(new ServiceError('OversizedReply', 'the reply is larger than 256 MB'))
    }
    if (length > this.#body.length) {
      const announced = Number(this.#headers['content-length'])
      const wanted = announced >= length ? announced : 2 * length
      const larger = Buffer.allocUnsafe(Math.min(wanted, MAX_REPLY_BYTES))
      larger.set(this.#body.subarray(0, this.#length))
      this.#body = larger
    }
    this.#body.set(chunk, this.#length)
    this.#length = length
  }

  onResponseEnd(): void {
    const body = this.#body.subarray(0, this.#length)
    this.#body = EMPTY
    this.#resolve({ status: this.#status, headers: this.#headers, body })
  }

  onResponseError(_: unknown, error: Error): void {
    this.#reject(error)
  }
}
