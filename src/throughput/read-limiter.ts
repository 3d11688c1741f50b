import { Queue } from './queue.js'
import { BUSY_WINDOW_MS, isThreadBusy } from './thread-load.js'

const MIN_LIMIT = 4
const MAX_LIMIT = 32
const DECAY_PER_WINDOW = 0.85
const GROWTH_PER_WINDOW = 2
/** A slice that takes longer is waiting for a server, or is throttled, and must not hold up the others. */
const WINDOWS_PER_TURN = 2

/**
 * Limits how many slices hold a page while the processor is the bottleneck. More pages would only wait,
 * and leave its cache. The limit falls while the thread stays busy, and rises as soon as it idles.
 */
export class ReadLimiter {
  #limit = MAX_LIMIT
  readonly #turns = new Set<{ windows: number }>()
  readonly #queue = new Queue(() => this.#turns.size < this.#limit)
  #timer?: NodeJS.Timeout

  /** Resolves with the function that ends the turn. A long turn ends by itself. */
  take(signal: AbortSignal): Promise<() => void> {
    this.#timer ??= setInterval(() => this.#endWindow(), BUSY_WINDOW_MS)
    return this.#queue.enter(() => {
      const turn = { windows: 0 }
      this.#turns.add(turn)
      return () => {
        this.#turns.delete(turn)
        this.#queue.advance()
      }
    }, signal)
  }

  #endWindow(): void {
    const wanted = this.#limit * (isThreadBusy() ? DECAY_PER_WINDOW : GROWTH_PER_WINDOW)
    this.#limit = Math.max(MIN_LIMIT, Math.min(MAX_LIMIT, wanted))
    for (const turn of this.#turns) if (++turn.windows >= WINDOWS_PER_TURN) this.#turns.delete(turn)
    this.#queue.advance()
    if (this.#turns.size > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
