import { Semaphore } from './semaphore.js'
import { BUSY_WINDOW_MS, isThreadBusy } from './thread-load.js'

const MIN_TURNS = 4
const MAX_TURNS_WHEN_BUSY = 32
const DECAY_PER_WINDOW = 0.85
const GROWTH_PER_WINDOW = 2

/**
 * Limits how many slices hold a page while the processor is the bottleneck. More pages would only wait,
 * and leave its cache. The limit falls while the thread stays busy, and rises as soon as it idles, as on
 * a slow link or when the slices that have a turn are throttled.
 */
export class ReadTurns {
  readonly #turns = new Semaphore(MAX_TURNS_WHEN_BUSY)
  #timer?: NodeJS.Timeout

  take(signal: AbortSignal): Promise<void> {
    this.#timer ??= setInterval(() => this.#adjust(), BUSY_WINDOW_MS).unref()
    return this.#turns.take(signal)
  }

  release(): void {
    this.#turns.release()
  }

  #adjust(): void {
    const turns = this.#turns
    const fewer = Math.max(MIN_TURNS, Math.min(MAX_TURNS_WHEN_BUSY, turns.limit * DECAY_PER_WINDOW))
    turns.setLimit(isThreadBusy() ? fewer : turns.limit * GROWTH_PER_WINDOW)
    if (turns.taken > 0) return
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
