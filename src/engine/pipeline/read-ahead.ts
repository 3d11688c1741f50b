import { ReadLimiter } from '../../throughput/read-limiter.js'
import { isThreadBusy } from '../../throughput/thread-load.js'

/** With this many slices on a thread, the target stays busy while one of them reads. */
const MANY_SLICES = 16

let slicesOnThread = 0
const limiter = new ReadLimiter()

/** Decides when a slice reads its next page, and how much of the thread's memory for pages that takes. */
export class ReadAhead {
  /** How many times the usual size the next page may have. */
  sizeMultiplier = 1
  /** Only slices that were seen running can have ended. The others may have yet to start. */
  #mostSlices = 1
  #endTurn?: () => void

  /** `plannedSlices` share the memory, each with room for one page that is written and one read ahead. */
  constructor(
    private readonly stop: AbortSignal,
    private readonly plannedSlices = 1,
  ) {
    slicesOnThread++
  }

  /**
   * Resolves once the next page may be read, and sets `sizeMultiplier` for it. That is usually at once.
   * Otherwise it waits for the `writing` of the last page, and throws its error. On a busy thread it
   * then waits for a turn, unless the slice is stopped.
   */
  async waitToRead(writing: Promise<void>, isTargetSlow: boolean): Promise<void> {
    const slices = Math.min(this.plannedSlices, slicesOnThread)
    this.#mostSlices = Math.max(this.#mostSlices, slices)
    const isBusy = isThreadBusy()
    // A page that is read ahead would only wait, and the garbage collector pays more for old pages.
    const waits = slices >= MANY_SLICES && (isBusy || isTargetSlow)
    if (waits) await writing
    this.#endTurn?.()
    this.#endTurn = waits && isBusy ? await limiter.take(this.stop) : undefined
    // The unused room is worth fewer calls. Slices that have ended leave their room too.
    this.sizeMultiplier = (waits ? 2 : 1) * Math.floor(this.#mostSlices / slices)
  }

  endSlice(): void {
    slicesOnThread--
    this.#endTurn?.()
  }
}
