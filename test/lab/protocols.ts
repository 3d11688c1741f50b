import type { HttpRequest } from './http.js'
import type { Reply } from './replies.js'
import type { Fields } from './wire.js'

export type Api = 'dynamodb' | 'streams' | 'sts' | 'kinesis'

/** How one family of services spells its calls and replies. */
export interface Protocol {
  readonly signingName: 'dynamodb' | 'sts' | 'kinesis'
  readonly contentType: string
  /** In place of DynamoDB's checksum and request id. */
  readonly headers?: Readonly<Record<string, string>>
  /** `api` is absent where the request names no service, and `input` where it cannot be read. */
  decode(request: HttpRequest): { api?: Api; operation: string; input?: Fields }
  encode(operation: string, reply: Reply): string
}

const apisByTarget = new Map<string, Api>([
  ['DynamoDB_20120810', 'dynamodb'],
  ['DynamoDBStreams_20120810', 'streams'],
])

const utf8 = new TextDecoder('utf-8', { fatal: true })

const json: Protocol = {
  signingName: 'dynamodb',
  contentType: 'application/x-amz-json-1.0',
  decode({ method, headers, body }) {
    const [target = '', operation = ''] = (headers['x-amz-target'] ?? '').split('.')
    const understood = method === 'POST' && headers['content-type']?.startsWith(json.contentType)
    return { api: understood ? apisByTarget.get(target) : undefined, operation, input: parse(body) }
  },
  encode: (_operation, reply) => JSON.stringify(reply.body),
}

const kinesis: Protocol = {
  signingName: 'kinesis',
  contentType: 'application/x-amz-json-1.1',
  headers: {},
  decode({ method, headers, body }) {
    const [target = '', operation = ''] = (headers['x-amz-target'] ?? '').split('.')
    const understood = method === 'POST' && target === 'Kinesis_20131202'
    return { api: understood ? 'kinesis' : undefined, operation, input: parse(body) }
  },
  encode: (_operation, { status, body }) =>
    JSON.stringify(status === 200 ? body : { ...body, __type: String(body.__type).split('#')[1] }),
}

function parse(body: Buffer): Fields | undefined {
  try {
    const input: unknown = JSON.parse(utf8.decode(body))
    return input instanceof Object && !Array.isArray(input) ? (input as Fields) : undefined
  } catch {
    return undefined
  }
}

const query: Protocol = {
  signingName: 'sts',
  contentType: 'text/xml',
  decode({ body }) {
    const input = Object.fromEntries(new URLSearchParams(body.toString()))
    return { api: 'sts', operation: input.Action ?? '', input }
  },
  encode(operation, { status, body }) {
    if (status === 200) return xml({ [`${operation}Response`]: { [`${operation}Result`]: body } })
    const Type = status < 500 ? 'Sender' : 'Receiver'
    const Code = String(body.__type).split('#').at(-1)
    return xml({ ErrorResponse: { Error: { Type, Code, Message: body.message } } })
  },
}

/** A list repeats its tag, and what is undefined is left out. */
export function xml(content: unknown): string {
  if (typeof content !== 'object' || content === null)
    return String(content).replaceAll('&', '&amp;').replaceAll('<', '&lt;')
  return Object.entries(content)
    .flatMap(([tag, children]) =>
      [children ?? []].flat().map((child) => `<${tag}>${xml(child)}</${tag}>`),
    )
    .join('')
}

export function protocolOf({ headers }: HttpRequest): Protocol {
  const type = headers['content-type'] ?? ''
  if (type.startsWith(kinesis.contentType)) return kinesis
  return type.startsWith('application/x-www-form-urlencoded') ? query : json
}
