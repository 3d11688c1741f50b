import { ServiceError } from '../failures.js'
import { requestBuffers } from '../request-buffers.js'

export interface HttpRequest {
  readonly origin: string
  /** The name that the server's certificate must be for, if not the origin's. */
  readonly servername?: string
  readonly path: string
  readonly method: string
  /** If they are frozen and name the host, their text is made once for all the requests that share them. */
  readonly headers: Readonly<Record<string, string>>
  /** The header that differs in each signed request. */
  readonly authorization?: string
  readonly body?: string | Uint8Array
  /** Runs right before the first byte is written. If it throws, the request is not sent. */
  readonly beforeSend?: () => void
}

const INVALID_IN_HEADER = /[^\t\x20-\x7e\x80-\xff]/
const INVALID_IN_PATH = /[^\x21-\x7e]/

const LINES = new WeakMap<HttpRequest['headers'], string>()

/** The request line and the headers, to be sent as Latin-1. */
export function headOf(request: HttpRequest, host: string): string {
  const { method, path, headers, authorization, body } = request
  if (INVALID_IN_PATH.test(path)) throw invalid('the path')
  let head = `${method} ${path} HTTP/1.1\r\n${LINES.get(headers) ?? linesOf(headers, host)}`
  if (authorization !== undefined) head += lineOf('authorization', authorization)
  if (body === undefined && method === 'GET') return `${head}\r\n`
  return `${head}content-length: ${Buffer.byteLength(body ?? '')}\r\n\r\n`
}

function linesOf(headers: HttpRequest['headers'], host: string): string {
  const lines = Object.entries({ host, ...headers })
    .filter(([name]) => name !== 'content-length')
    .map(([name, value]) => lineOf(name, value))
    .join('')
  if (Object.isFrozen(headers) && headers.host) LINES.set(headers, lines)
  return lines
}

function lineOf(name: string, value: string): string {
  if (INVALID_IN_HEADER.test(value)) throw invalid(`the ${name} header`)
  return `${name}: ${value}\r\n`
}

/** The buffers to write. Calls that carry items need only one, which is much cheaper to send. */
export function piecesOf(head: string, body: HttpRequest['body'] = ''): Uint8Array[] {
  if (typeof body === 'string') {
    const whole = Buffer.allocUnsafe(head.length + Buffer.byteLength(body))
    whole.write(body, whole.write(head, 'latin1'))
    return [whole]
  }
  const whole = requestBuffers.withHead(head, body)
  return whole ? [whole] : [Buffer.from(head, 'latin1'), body]
}

function invalid(what: string): ServiceError {
  return new ServiceError('InvalidRequest', `${what} holds a character that HTTP does not allow`)
}
