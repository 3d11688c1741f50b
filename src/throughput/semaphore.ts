import { Queue } from './queue.js'

/** Admits up to `limit` callers at once. The others wait in order of arrival. */
export class Semaphore {
  taken = 0
  readonly #queue = new Queue(() => this.taken < this.limit)
  readonly #count = (): void => void this.taken++

  /** A change of the limit takes effect at the next release. */
  constructor(public limit: number) {}

  tryTake(): boolean {
    if (this.#queue.length > 0 || this.taken >= this.limit) return false
    this.taken++
    return true
  }

  take(signal: AbortSignal): Promise<void> {
    return this.#queue.enter(this.#count, signal)
  }

  release(): void {
    this.taken--
    this.#queue.advance()
  }
}
