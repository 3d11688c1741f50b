import { ServiceError } from '../failures.js'
import { requestBuffers } from '../request-buffers.js'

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

const UNFIT_FOR_HEADER = /[^\t\x20-\x7e\x80-\xff]/
const UNFIT_FOR_PATH = /[^\x21-\x7e]/

/** All that goes before the body, to be sent as Latin-1. */
export function headOf({ method, path, headers, body }: HttpRequest, host: string): string {
  if (UNFIT_FOR_PATH.test(path)) throw unfit('the path')
  let head = `${method} ${path} HTTP/1.1\r\n`
  if (headers.host === undefined) head += `host: ${host}\r\n`
  for (const name in headers) {
    const value = headers[name] ?? ''
    if (UNFIT_FOR_HEADER.test(value)) throw unfit(`the ${name} header`)
    if (name !== 'content-length') head += `${name}: ${value}\r\n`
  }
  if (body === undefined && method === 'GET') return `${head}\r\n`
  return `${head}content-length: ${Buffer.byteLength(body ?? '')}\r\n\r\n`
}

/** What to write. The calls that carry items go in one piece, which costs a socket far less. */
export function piecesOf(head: string, body: HttpRequest['body'] = ''): Uint8Array[] {
  if (typeof body === 'string') {
    const whole = Buffer.allocUnsafe(head.length + Buffer.byteLength(body))
    whole.write(body, whole.write(head, 'latin1'))
    return [whole]
  }
  const whole = requestBuffers.withHead(head, body)
  return whole ? [whole] : [Buffer.from(head, 'latin1'), body]
}

function unfit(what: string): ServiceError {
  return new ServiceError('InvalidRequest', `${what} holds a character that HTTP does not allow`)
}
