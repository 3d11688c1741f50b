import type { SnapshotRecord } from '../savepoints/format.js'
import type { Running } from './coordinator.js'
import { addCounts } from './counts.js'
import type { Allowance, Json, Slice, SliceResult, Split } from './ports.js'

export interface SnapshotSettings {
  /** How many splits may run at once. It changes as workers come and go. */
  readonly parallel: () => number
  readonly allowanceFor: (parallel: number) => Allowance
  readonly limit?: number
}

/** How far the snapshot has come. It keeps the savepoint's `record` up to date. */
export class Snapshot {
  readonly total: number
  readonly #pending: Map<string, Split>
  #roundEndsAt = Infinity
  #hasAdvanced = false

  constructor(
    splits: readonly Split[],
    private readonly saved: SnapshotRecord,
    private readonly settings: SnapshotSettings,
  ) {
    const done = new Set(saved.done)
    this.total = splits.length
    this.#pending = new Map(splits.filter(({ id }) => !done.has(id)).map((s) => [s.id, s]))
  }

  get remaining(): number {
    return this.#itemsLeft === 0 ? 0 : this.#pending.size
  }

  /** By the `expected` item count, unless that is missing or outrun. Then by finished splits. */
  fractionOf(expected: number): number {
    if (this.remaining === 0) return 1
    const { read } = this.saved.counts
    const bySplits = 1 - this.remaining / this.total
    const byLimit = this.saved.counts.written / (this.settings.limit ?? Infinity)
    return Math.max(read < expected ? read / expected : 0, bySplits, byLimit)
  }

  next(running: Running): Slice[] {
    const parallel = Math.min(this.settings.parallel(), this.total)
    const share = this.settings.allowanceFor(parallel)
    const allowance = { ...share, ms: Math.min(share.ms, this.#msLeft()), items: this.#itemsLeft }
    const slices: Slice[] = []
    const [first] = this.#pending.values()
    for (const split of this.#pending.values()) {
      if (running.size + slices.length >= parallel || split.stage !== first?.stage) break
      if (running.has(split.id)) continue
      slices.push({ split, cursor: this.saved.cursors[split.id], allowance })
    }
    return slices
  }

  record({ id }: Split, { cursor, done, receipt, counts }: SliceResult<Json>): void {
    const { saved } = this
    this.#hasAdvanced = true
    saved.counts = addCounts(saved.counts, counts)
    if (receipt !== null) saved.receipts.push(receipt)
    if (done) {
      this.#pending.delete(id)
      delete saved.cursors[id]
      saved.done.push(id)
    } else if (cursor !== undefined) {
      saved.cursors[id] = cursor
    }
  }

  /** Returns the test of whether the round is over. However short, a round makes some headway. */
  beginRound(ms: number): () => boolean {
    this.#roundEndsAt = performance.now() + ms
    this.#hasAdvanced = false
    return () => this.remaining === 0 || (this.#hasAdvanced && this.#msLeft() === 0)
  }

  get #itemsLeft(): number | undefined {
    const { limit } = this.settings
    const { written, rejected } = this.saved.counts
    return limit === undefined ? undefined : Math.max(0, limit - written - rejected)
  }

  #msLeft(): number {
    return Math.max(0, this.#roundEndsAt - performance.now())
  }
}
