import { requestBuffers } from '../../../aws/request-buffers.js'
import type { Change } from '../../../items/change.js'
import { CLOSE_OBJECT, COMMA } from '../../../items/scanner.js'

const PUT_OPENING = Buffer.from('{"PutRequest":{"Item":')
const DELETE_OPENING = Buffer.from('{"DeleteRequest":{"Key":')
const CLOSING_BYTES = '}},'.length

/**
 * DynamoDB takes 16 MB, but a larger batch is no faster. This fits a buffer of 512 KiB with its HTTP
 * head, and the pool can keep enough of those for reuse.
 */
export const MAX_BATCH_BYTES = 500_000

export function requestBytes({ kind, bytes }: Change): number {
  return openingOf(kind).length + bytes.length + CLOSING_BYTES
}

/** Builds a BatchWriteItem body, copying each change's bytes in unchanged. */
export function batchRequest(table: string, changes: readonly Change[], field: string): Buffer {
  const head = `{"RequestItems":{${JSON.stringify(table)}:[`
  const tail = `]}${field}}`
  let itemBytes = 0
  for (const change of changes) itemBytes += requestBytes(change)
  const body = requestBuffers.take(Buffer.byteLength(head) + itemBytes - 1 + tail.length)

  let at = body.write(head)
  for (const { kind, bytes } of changes) {
    const opening = openingOf(kind)
    body.set(opening, at)
    at += opening.length
    body.set(bytes, at)
    at += bytes.length
    body[at++] = CLOSE_OBJECT
    body[at++] = CLOSE_OBJECT
    body[at++] = COMMA
  }
  // The tail overwrites the last comma.
  body.write(tail, at - 1)
  return body
}

function openingOf(kind: Change['kind']): Buffer {
  return kind === 'put' ? PUT_OPENING : DELETE_OPENING
}
