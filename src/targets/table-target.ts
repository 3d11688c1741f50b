import type { Change } from '../items/change.js'
import type { Split, Target, Writer, WriterOptions } from '../migration/ports.js'
import { Backlog } from '../throughput/backlog.js'
import { Lane } from '../throughput/lane.js'
import { writeUnits } from '../throughput/units.js'
import { MAX_REQUEST_BYTES, requestBytes } from './batch-request.js'
import type { BatchSender, Route } from './batch-sender.js'

export interface BatchingSettings {
  readonly maxItemsPerBatch: number
  readonly maxBufferedItems: number
  readonly flushIntervalMs: number
  readonly halted: AbortSignal
}

/** Writes to a table. Each split batches on its own, and all share one backlog and one sender. */
export class TableTarget implements Target {
  readonly #backlog: Backlog

  constructor(
    private readonly sender: BatchSender,
    private readonly settings: BatchingSettings,
  ) {
    this.#backlog = new Backlog(settings.maxBufferedItems)
  }

  open({ id }: Split, options: WriterOptions): Promise<Writer> {
    const settings = { ...this.settings, ...options, lane: new Lane(id) }
    return Promise.resolve(new TableWriter(this.sender, this.#backlog, settings))
  }
}

class Batch {
  readonly changes: Change[] = []
  bytes = 0
  units = 0

  add(change: Change): void {
    this.changes.push(change)
    this.bytes += requestBytes(change)
    this.units += writeUnits(change.size)
  }
}

class TableWriter implements Writer {
  #batch = new Batch()
  #flushTimer?: NodeJS.Timeout
  #failure?: Error
  readonly #unfinished = new Set<Promise<void>>()

  constructor(
    private readonly sender: BatchSender,
    private readonly backlog: Backlog,
    private readonly settings: BatchingSettings & Route,
  ) {}

  async write(changes: readonly Change[]): Promise<void> {
    const { flushIntervalMs, halted } = this.settings
    const maxItemsPerBatch = Math.min(this.settings.maxItemsPerBatch, this.sender.batchItems)
    for (const change of changes) {
      if (!this.#fits(change)) await this.#flush()
      if (!this.backlog.tryAdd(requestBytes(change))) {
        // Our own unsent batch may be what fills the backlog.
        await this.#flush()
        await this.backlog.add(requestBytes(change), halted)
      }
      this.#batch.add(change)
      if (this.#batch.changes.length >= maxItemsPerBatch) await this.#flush()
      if (this.#failure) throw this.#failure
    }
    if (this.#batch.changes.length > 0) {
      this.#flushTimer ??= setTimeout(() => void this.#flush(), flushIntervalMs).unref()
    }
  }

  async commit(): Promise<null> {
    await this.#flush()
    await Promise.all(this.#unfinished)
    if (this.#failure) throw this.#failure
    return null
  }

  #fits({ size, bytes }: Change): boolean {
    const batch = this.#batch
    return (
      batch.units + writeUnits(size) <= this.sender.batchUnits &&
      batch.bytes + bytes.length <= MAX_REQUEST_BYTES
    )
  }

  /** Resolves once the open batch is on its way. A failure shows at the next write or commit. */
  async #flush(): Promise<void> {
    clearTimeout(this.#flushTimer)
    this.#flushTimer = undefined
    const { changes, bytes } = this.#batch
    if (changes.length === 0) return
    this.#batch = new Batch()

    const dispatched = this.sender.dispatch(changes, this.settings)
    const finished = dispatched
      .then(({ done }) => done)
      .catch((error: unknown) => void (this.#failure ??= error as Error))
      .finally(() => {
        this.#unfinished.delete(finished)
        this.backlog.remove(changes.length, bytes)
      })
    this.#unfinished.add(finished)
    await dispatched.catch(() => finished)
  }
}
