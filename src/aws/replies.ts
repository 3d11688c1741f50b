// Finds the items in DynamoDB's replies, and leaves them as bytes.
import { readChange, readMarkedItem, type Change } from '../items/change.js'
import { Scanner } from '../items/scanner.js'

export interface ScanReply {
  readonly items: Change[]
  readonly scanned: number
  /** The JSON of `LastEvaluatedKey`. Only its absence ends a segment. */
  readonly lastKey?: string
  readonly consumed?: number
}

export interface BatchWriteReply {
  readonly unprocessed: readonly Change[]
  readonly consumed?: ConsumedCapacity
}

export interface BatchGetReply {
  readonly items: Change[]
  readonly unprocessed: Change[]
  consumed?: number
}

export interface ConsumedCapacity {
  readonly CapacityUnits?: number
  readonly Table?: ConsumedCapacity
  readonly LocalSecondaryIndexes?: Record<string, ConsumedCapacity>
}

const LETTER_N = 0x6e

/** Hands each field that has a reader, and is not null, to it. Skips the others. */
export function readFields(scanner: Scanner, readers: Record<string, () => void>): void {
  scanner.eachMember((name) => {
    const isWanted = Object.hasOwn(readers, name) && scanner.peek() !== LETTER_N
    if (isWanted) readers[name]?.()
    else scanner.skipValue()
  })
}

export function parseScanReply(body: Buffer): ScanReply {
  const scanner = new Scanner(body)
  const items: Change[] = []
  const fields: { hasItems?: true; count?: unknown; scanned?: unknown; lastKey?: string } = {}
  let consumed: number | undefined
  readFields(scanner, {
    Items: () => {
      fields.hasItems = true
      scanner.eachElement(() => items.push(readMarkedItem(scanner)))
    },
    Count: () => (fields.count = scanner.parseValue()),
    ScannedCount: () => (fields.scanned = scanner.parseValue()),
    LastEvaluatedKey: () => (fields.lastKey = scanner.takeValue().toString()),
    ConsumedCapacity: () => (consumed = readConsumed(scanner)?.CapacityUnits),
  })
  scanner.expectEnd()

  const { hasItems, count, scanned = items.length, lastKey } = fields
  if (count === undefined ? !hasItems : count !== items.length) {
    scanner.fail('the items of a Scan reply do not match its count')
  }
  const hasMore = lastKey?.includes('"')
  return { items, scanned: Number(scanned), lastKey: hasMore ? lastKey : undefined, consumed }
}

/** Under a steady load most replies are alike, byte for byte. */
let lastCleanWrite: { readonly body: Buffer; readonly reply: BatchWriteReply } | undefined

export function parseBatchWriteReply(body: Buffer): BatchWriteReply {
  if (lastCleanWrite?.body.equals(body)) return lastCleanWrite.reply
  const reply = readBatchWriteReply(body)
  if (reply.unprocessed.length === 0) lastCleanWrite = { body, reply }
  return reply
}

function readBatchWriteReply(body: Buffer): BatchWriteReply {
  const scanner = new Scanner(body)
  const unprocessed: Change[] = []
  let consumed: ConsumedCapacity | undefined
  const take = (kind: Change['kind']) => () => unprocessed.push(readChange(scanner, kind))
  const readRequest = (): void => {
    const before = unprocessed.length
    readFields(scanner, {
      PutRequest: () => readFields(scanner, { Item: take('put') }),
      DeleteRequest: () => readFields(scanner, { Key: take('delete') }),
    })
    if (unprocessed.length === before) scanner.fail('an unprocessed request holds no item')
  }
  readFields(scanner, {
    // Keyed by the table's name or its ARN, and we write to one table only.
    UnprocessedItems: () => scanner.eachMember(() => scanner.eachElement(readRequest)),
    ConsumedCapacity: () => (consumed = readConsumed(scanner)),
  })
  scanner.expectEnd()
  return { unprocessed, consumed }
}

/** Batch calls list it by table. */
function readConsumed(scanner: Scanner): ConsumedCapacity | undefined {
  const consumed = scanner.parseValue() as ConsumedCapacity | ConsumedCapacity[]
  return Array.isArray(consumed) ? consumed[0] : consumed
}

export function parseBatchGetReply(body: Buffer): BatchGetReply {
  const scanner = new Scanner(body)
  const reply: BatchGetReply = { items: [], unprocessed: [] }
  let isAnswered = false
  const collect = (into: Change[], kind: Change['kind']): void => {
    isAnswered = true
    scanner.eachElement(() => into.push(readChange(scanner, kind)))
  }
  readFields(scanner, {
    Responses: () => {
      isAnswered = true
      scanner.eachMember(() => collect(reply.items, 'put'))
    },
    UnprocessedKeys: () =>
      scanner.eachMember(() =>
        readFields(scanner, { Keys: () => collect(reply.unprocessed, 'delete') }),
      ),
    ConsumedCapacity: () => (reply.consumed = readConsumed(scanner)?.CapacityUnits),
  })
  scanner.expectEnd()
  return isAnswered ? reply : scanner.fail('a BatchGetItem reply has no Responses')
}
