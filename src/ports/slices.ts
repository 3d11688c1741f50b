// All work is divided into splits, and each split is read in short slices.
import type { MigrationError } from '../errors.js'
import type { Change } from '../items/change.js'
import type { Counts, Json } from '../model/progress.js'

/** A scan segment, a file or a shard: work that is done and resumed apart from the rest. */
export interface Split {
  readonly id: string
  /** It starts only once all splits of earlier stages are done. */
  readonly stage?: number
}

export interface Page<Cursor> {
  readonly changes: readonly Change[]
  /** How many more items the server examined, and filtered out. */
  readonly passedOver?: number
  /** How many of the keys that were asked for have no item. */
  readonly notFound?: number
  /** Where reading resumes once these changes are durable. It must be plain JSON. */
  readonly cursor: Cursor
  /** Whether the split ends here. */
  readonly done: boolean
  /** The cursor moves only with a later page, so the slice should not end here. */
  readonly isPartial?: boolean
  /** Called once it is written or dropped. It may empty `changes`, or unlock their keys for other splits. */
  readonly release?: () => void
}

export interface ReadRequest {
  /** How many changes the next page should hold at most. */
  readonly pageItems: () => number
  readonly pageBytes: number
  /** Each change from a stream must carry its provenance. */
  readonly isTraced?: boolean
  /** Each change from a stream, except an insert, must carry its old image. */
  readonly needsOldImages?: boolean
  readonly signal: AbortSignal
}

export interface Reader<S extends Split = Split, Cursor = Json> {
  /** Fetches a page only when it is asked for. The last page must have `done` set. */
  read(split: S, from: Cursor | undefined, request: ReadRequest): AsyncIterable<Page<Cursor>>
  /** Present where keys are masked, so that a plain hash would let them be guessed. */
  hashOfKey?(key: string): string
  /**
   * Present where cursors hold keys that are to be masked. A page's cursor must then be encrypted
   * before it leaves its slice, and `read` resumes only from an encrypted one.
   */
  encryptCursor?(cursor: Cursor): Cursor
}

/** One slice's share of time and memory. */
export interface SliceLimits {
  readonly ms: number
  /** How long one page should take to write. */
  readonly pageMs: number
  readonly pageItems: number
  readonly pageBytes: number
  /** How many slices share its thread's memory for pages. The default is 1. */
  readonly slices?: number
  /** How many more items the config's `limit` lets through. */
  readonly items?: number
}

export interface Slice<S extends Split = Split, Cursor = Json> {
  readonly split: S
  readonly cursor?: Cursor
  readonly limits: SliceLimits
}

/** It describes only work that the target has acknowledged. */
export interface SliceResult<Cursor = Json> {
  readonly cursor?: Cursor
  readonly done: boolean
  readonly receipt: Json
  readonly counts: Counts
  /** In replay, the last keys that it changed, in their canonical form. */
  readonly lastKeys?: readonly string[]
  /** If the slice began its split, a hash of the first key that it read. */
  readonly firstKeyHash?: string
  /** In a comparison, the digests of the items that it read. For a collision check, their keys. */
  readonly digests?: Uint8Array
  /** What ended the slice early. The rest of the result still holds. */
  readonly failure?: MigrationError
}

export type SliceRunner<S extends Split = Split, Cursor = Json> = (
  slice: Slice<S, Cursor>,
  stop: AbortSignal,
) => Promise<SliceResult<Cursor>>
