export interface DistanceSettings {
  /** Added to every request. */
  readonly delayMs?: number
  /** Writes queue for a server that gets through only so many. */
  readonly writesPerSecond?: number
}

/** The time that a reply takes to come. */
export class Distance {
  mostWritesInFlight = 0
  #writesInFlight = 0
  #freeAt = 0

  constructor(private readonly settings: DistanceSettings) {}

  async travel(operation: string): Promise<void> {
    const { delayMs = 0, writesPerSecond = Infinity } = this.settings
    if (operation !== 'BatchWriteItem') return wait(delayMs)
    const now = performance.now()
    this.#freeAt = Math.max(this.#freeAt, now) + 1000 / writesPerSecond
    this.mostWritesInFlight = Math.max(this.mostWritesInFlight, ++this.#writesInFlight)
    await wait(delayMs + this.#freeAt - now)
    this.#writesInFlight--
  }
}

async function wait(ms: number): Promise<void> {
  if (ms >= 1) await new Promise((resolve) => setTimeout(resolve, ms))
}
