import { END_OF_ITEM, Marks } from './marks.js'
import type { Scanner } from './scanner.js'
import { measureItem } from './size.js'

/** A put of an item, or a delete of a key, spelt as DynamoDB spells it on the wire. */
export interface Change {
  readonly kind: 'put' | 'delete'
  /** A JSON object of attributes: the whole item, or only the key of a delete. */
  readonly bytes: Buffer
  /** The size that DynamoDB bills. */
  readonly size: number
  /** Why it must be rejected, where only its source can tell. */
  readonly flaw?: string
  /** Where its attributes lie in these very `bytes`, from `firstMark` on, if that is known. */
  readonly marks?: Marks
  readonly firstMark?: number
  /** Only for a change from a stream, and only where the target tells of it. */
  readonly provenance?: Provenance
}

/** The stream record that told of a change. */
export interface Provenance {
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

/** The same for the items of a page, which may be shaped next. */
export function readMarkedItem(scanner: Scanner): Change {
  const sheet = Marks.withRoom()
  const firstMark = sheet.count
  scanner.peek()
  const start = scanner.at
  const size = measureItem(scanner, sheet)
  sheet.add(scanner.at, size, END_OF_ITEM)
  const marks = sheet.hasOverflowed ? undefined : sheet
  return { kind: 'put', bytes: scanner.bytes.subarray(start, scanner.at), size, marks, firstMark }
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
