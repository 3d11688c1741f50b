import { END_OF_ITEM, OffsetTable } from './offsets.js'
import type { Scanner } from './scanner.js'
import { measureItem } from './size.js'

/** A put of an item or a delete of a key, as the bytes of DynamoDB's JSON. */
export interface Change {
  readonly kind: 'put' | 'delete'
  /** A JSON object of attributes: the whole item, or only the key of a delete. */
  readonly bytes: Buffer
  /** The size that DynamoDB bills. */
  readonly size: number
  /** Set by a source that already knows that the item must be rejected. */
  readonly rejectReason?: string
  /** Set by a source whose records have places, such as a file and a line. */
  readonly place?: () => string
  /** Where the attributes begin, from entry `firstOffset` on. It is valid for these `bytes` only. */
  readonly offsets?: OffsetTable
  readonly firstOffset?: number
  /** The item before the change. Set only for a change from a stream, and only if that is asked for. */
  readonly oldImage?: Change
  /** Set only for a change from a stream, and only if the target publishes it. */
  readonly provenance?: Provenance
}

/** The stream record that a change came from. */
interface Provenance {
  readonly shard: string
  readonly sequence: string
  /** When the change was made, by the source's clock, in epoch milliseconds. */
  readonly at: number
  /** The item did not exist before. */
  readonly isInsert?: boolean
}

export function withProvenance(change: Change, provenance: Provenance | undefined): Change {
  return provenance ? { ...change, provenance } : change
}

/** Takes the attributes at the scanner's position, without copying them. */
export function readChange(scanner: Scanner, kind: Change['kind']): Change {
  scanner.peek()
  const start = scanner.at
  const size = measureItem(scanner)
  return { kind, bytes: scanner.bytes.subarray(start, scanner.at), size }
}

/** Like `readChange`, but also records where the attributes begin, if shaping has asked for that. */
export function readItemWithOffsets(scanner: Scanner): Change {
  const table = OffsetTable.withRoom()
  if (!table) return readChange(scanner, 'put')
  const firstOffset = table.count
  scanner.peek()
  const start = scanner.at
  const size = measureItem(scanner, table)
  // Only a compact item leaves entries.
  const isCompact = table.count > firstOffset
  if (isCompact) table.add(scanner.at, size, END_OF_ITEM)
  const offsets = isCompact && !table.hasOverflowed ? table : undefined
  const bytes = scanner.bytes.subarray(start, scanner.at)
  return { kind: 'put', bytes, size, offsets, firstOffset }
}

export function totalSize(changes: readonly Change[]): number {
  return changes.reduce((total, { size }) => total + size, 0)
}

const LINE_FEED = 0x0a
const CARRIAGE_RETURN = 0x0d

/** JSON allows a raw line break only between tokens, so dropping it alters nothing. */
export function onOneLine(json: Buffer): Buffer {
  if (!json.includes(LINE_FEED) && !json.includes(CARRIAGE_RETURN)) return json
  return Buffer.from(json.filter((byte) => byte !== LINE_FEED && byte !== CARRIAGE_RETURN))
}
