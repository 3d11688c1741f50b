import { setTimeout as sleep } from 'node:timers/promises'
import type { WriteBuffer } from '../throughput/write-buffer.js'

/** Measures and sends the batches of one writer. */
export interface BatchTransport<Entry> {
  /** How many bytes the entry adds to a request. */
  readonly bytesOf: (entry: Entry) => number
  /** How many units it takes from the budget. */
  readonly unitsOf: (entry: Entry) => number
  /** The limits for the next batch. An entry that exceeds them is sent alone. */
  limits(): { items: number; units: number; bytes: number }
  /**
   * Resolves once sending has begun. `done` resolves once every entry is written or rejected, with
   * the `performance.now()` after which no attempt of unknown outcome can still be applied.
   */
  dispatch(entries: readonly Entry[]): Promise<{ done: Promise<number> }>
}

interface WriterSettings {
  readonly buffer: WriteBuffer
  /** How long a batch that is not full waits for the next write. By default it does not wait. */
  readonly flushIntervalMs?: number
  readonly halted: AbortSignal
}

interface Batch<Entry> {
  readonly entries: Entry[]
  bytes: number
  units: number
}

/** Collects entries into batches, and makes its caller wait while the write buffer is full. */
export class BatchWriter<Entry> {
  #batch: Batch<Entry> = { entries: [], bytes: 0, units: 0 }
  /** The limits of `#batch`. They are asked for at each write, and again after each batch. */
  #max = { items: 0, units: 0, bytes: 0 }
  #flushTimer?: NodeJS.Timeout
  #failure?: Error
  #unfinished = 0
  readonly #waitingCommits: (() => void)[] = []

  constructor(
    private readonly transport: BatchTransport<Entry>,
    private readonly settings: WriterSettings,
  ) {}

  async write(entries: readonly Entry[]): Promise<void> {
    const { bytesOf, unitsOf } = this.transport
    const { buffer, flushIntervalMs, halted } = this.settings
    this.#max = this.transport.limits()
    // An index is used because an iterator that lives across an await allocates for each entry.
    for (let next = 0; next < entries.length;) {
      const entry = entries[next++] as Entry
      const bytes = bytesOf(entry)
      const units = unitsOf(entry)
      if (
        this.#batch.units + units > this.#max.units ||
        this.#batch.bytes + bytes > this.#max.bytes
      )
        await this.#flush()
      if (!buffer.tryAdd(bytes, this.#batch.bytes)) {
        // Our own unsent batch may be what fills the buffer.
        await this.#flush()
        await buffer.add(bytes, halted)
      }
      this.#batch.bytes += bytes
      this.#batch.units += units
      if (this.#batch.entries.push(entry) >= this.#max.items) await this.#flush()
      if (this.#failure) throw this.#failure
    }
    if (this.#batch.entries.length === 0) return
    if (flushIntervalMs === undefined) return this.#flush()
    this.#flushTimer ??= setTimeout(() => void this.#flush(), flushIntervalMs).unref()
  }

  async commit(): Promise<null> {
    await this.#flush()
    if (this.#unfinished > 0) await new Promise<void>((done) => this.#waitingCommits.push(done))
    if (this.#failure) throw this.#failure
    return null
  }

  /** Starts to send the current batch. A failure is thrown by the next write or commit. */
  async #flush(): Promise<void> {
    clearTimeout(this.#flushTimer)
    this.#flushTimer = undefined
    const batch = this.#batch
    if (batch.entries.length === 0) return
    this.#batch = { entries: [], bytes: 0, units: 0 }
    this.#unfinished++
    try {
      const { done } = await this.transport.dispatch(batch.entries)
      void this.#finishAfter(done, batch)
    } catch (error) {
      this.#failure ??= error as Error
      this.#finish(batch)
    }
    this.#max = this.transport.limits()
  }

  async #finishAfter(done: Promise<number>, batch: Batch<Entry>): Promise<void> {
    try {
      // A write that seemed to fail may be applied late, so newer writes must wait for it.
      const waitMs = (await done) - performance.now()
      if (waitMs >= 1) await sleep(waitMs, undefined, { signal: this.settings.halted })
    } catch (error) {
      this.#failure ??= error as Error
    }
    this.#finish(batch)
  }

  /** The last unfinished batch also ends the wait of `commit`. */
  #finish({ entries, bytes }: Batch<Entry>): void {
    this.settings.buffer.remove(entries.length, bytes)
    if (--this.#unfinished > 0) return
    for (const resume of this.#waitingCommits.splice(0)) resume()
  }
}
