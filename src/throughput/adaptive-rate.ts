const WINDOW_MS = 500
/**
 * Throttling below this share of the requested units is left to each request's own retries. A partition
 * whose burst capacity is under one batch refuses up to 40% even at a low rate, which no cut would end.
 */
const TOLERATED_SHARE = 0.45
const PEAK_DECAY_PER_SECOND = 0.97
/** A table that accepts this share of the rate is keeping up, even if it also throttles. */
const KEEPING_UP_SHARE = 0.87
/** A cut lowers the limit to this share of the rate that the table accepted. */
const CUT_FACTOR = 0.95
/** If throttling continues after this many cuts while the table keeps up, cuts do not help. */
const MAX_INEFFECTIVE_CUTS = 3
const INITIAL_GROWTH = 0.01
/** Throttling in at most this share of the splits is attributed to a few hot partitions. */
const LOCAL_SHARE = 2 / 3
/** How many windows to wait for throttling to reach other splits before calling it local. */
const WINDOWS_TO_SPREAD = 4

/** What one request cost, in capacity units. */
export interface Outcome {
  readonly used: number
  /** How many items a write had acknowledged. */
  readonly items?: number
  /** The units that the table throttled. */
  readonly refused?: number
  /** The split that made the request, if different splits reach different partitions. */
  readonly splitId?: string
}

/**
 * Finds the rate that a throttling table can sustain, by cutting the limit at once and then raising
 * it in growing steps. Throttling that affects only a few splits is left to `SplitLimiter`.
 */
export class AdaptiveRate {
  /** Units a second, or Infinity while the table accepts everything. */
  limit = Infinity
  #windowStart?: number
  #accepted = 0
  #throttled = 0
  #peakRate = 0
  #lastRate = 0
  #ceilingAtCut = Infinity
  #growth = INITIAL_GROWTH
  #isThrottled = false
  #ineffectiveCuts = 0
  /** How many windows in a row have had throttling in too few splits for a cut. */
  #localWindows = 0
  readonly #splits = new Set<string | undefined>()
  readonly #throttledSplits = new Set<string | undefined>()

  /** Whether a cut has ended the throttling, and the limit is now being raised again. */
  get isProbing(): boolean {
    return this.limit < Infinity && !this.#isThrottled
  }

  /** Scales the limit up with a worker's share, so that a cut of a tiny share does not persist. */
  scaleTo(ceiling: number): void {
    if (ceiling < 2 * this.#ceilingAtCut) return
    this.limit *= ceiling / this.#ceilingAtCut
    this.#ceilingAtCut = ceiling
  }

  record({ used, refused = 0, splitId }: Outcome, ceiling: number): void {
    const now = performance.now()
    this.#windowStart ??= now
    this.#accepted += used
    this.#throttled += refused
    if (used + refused > 0) this.#splits.add(splitId)
    if (refused > 0) this.#throttledSplits.add(splitId)
    if (now - this.#windowStart < WINDOW_MS) return

    this.#adjust((now - this.#windowStart) / 1000, ceiling)
    this.#windowStart = now
    this.#accepted = this.#throttled = 0
  }

  #adjust(seconds: number, ceiling: number): void {
    const acceptedRate = this.#accepted / seconds
    this.#peakRate = Math.max(acceptedRate, this.#peakRate * PEAK_DECAY_PER_SECOND ** seconds)
    // A table that meters by the second may accept everything in one window and nothing in the next.
    const smoothedRate = Math.max(acceptedRate, (acceptedRate + this.#lastRate) / 2)
    this.#lastRate = acceptedRate

    const rate = Math.min(this.limit, ceiling)
    const throttling = this.#classifyWindow()
    this.#isThrottled = throttling !== 'none'
    if (!this.#isThrottled) this.#ineffectiveCuts = 0
    const keepsUp = acceptedRate >= KEEPING_UP_SHARE * rate
    if (throttling === 'widespread' && (!keepsUp || this.#ineffectiveCuts < MAX_INEFFECTIVE_CUTS)) {
      // The lower bounds keep the job moving when slowing down does not end the throttling.
      const sustainable = Math.max(CUT_FACTOR * smoothedRate, this.#peakRate / 4, rate / 4, 1)
      this.limit = Math.min(rate, sustainable)
      this.#ceilingAtCut = ceiling
      this.#growth = INITIAL_GROWTH
      if (keepsUp) this.#ineffectiveCuts++
    } else if (throttling !== 'unclear') {
      this.limit *= 1 + this.#growth
      this.#growth = Math.min(1, this.#growth * 2)
      if (this.limit >= ceiling) this.limit = Infinity
    }
  }

  #classifyWindow(): 'none' | 'unclear' | 'local' | 'widespread' {
    const isThrottled = this.#throttled > TOLERATED_SHARE * (this.#accepted + this.#throttled)
    const isWidespread = this.#throttledSplits.size > LOCAL_SHARE * this.#splits.size
    this.#localWindows = isThrottled && !isWidespread ? this.#localWindows + 1 : 0
    if (this.#localWindows % WINDOWS_TO_SPREAD === 0) {
      this.#splits.clear()
      this.#throttledSplits.clear()
    }
    if (!isThrottled) return 'none'
    if (isWidespread) return 'widespread'
    return this.#localWindows < WINDOWS_TO_SPREAD ? 'unclear' : 'local'
  }
}
