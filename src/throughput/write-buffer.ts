import { Queue } from './queue.js'
import { TableUsage } from './usage.js'

/** Memory use is three times this: the items, their copies in requests, and the next pages. */
const MAX_BYTES = 6 * 2 ** 20
/** A batch that has begun may grow to this size past that limit. Otherwise a slow target would get half-empty ones. */
const SMALL_BATCH_BYTES = 64 * 1024

/** Counts a table's changes that are accepted but not yet written, and makes callers wait when full. */
export class WriteBuffer {
  readonly #queue = new Queue(() => this.#hasRoom())

  constructor(
    private readonly maxItems: number,
    private readonly items = new TableUsage(),
    private readonly bytes = new TableUsage(),
  ) {}

  /** `batchBytes` is the size of the unsent batch that the change is to join. */
  tryAdd(bytes: number, batchBytes = 0): boolean {
    const fillsSmallBatch = batchBytes > 0 && batchBytes + bytes <= SMALL_BATCH_BYTES
    if (!(fillsSmallBatch ? this.items.isBelow(this.maxItems) : this.#hasRoom())) return false
    this.#count(bytes)
    return true
  }

  add(bytes: number, signal: AbortSignal): Promise<void> {
    return this.#queue.enter(() => this.#count(bytes), signal)
  }

  remove(items: number, bytes: number): void {
    this.items.add(-items)
    this.bytes.add(-bytes)
    this.#queue.advance()
  }

  #hasRoom(): boolean {
    return this.items.isBelow(this.maxItems) && this.bytes.isBelow(MAX_BYTES)
  }

  #count(bytes: number): void {
    this.items.add(1)
    this.bytes.add(bytes)
  }
}
