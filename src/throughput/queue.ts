interface Waiter {
  readonly signal: AbortSignal
  readonly admit: () => void
  readonly reject: (reason: Error) => void
}

/** Lets callers through one at a time, in order of arrival, while `isOpen` holds. */
export class Queue {
  /** Not a Set, whose outgrown tables keep what it held from being collected while young. */
  #waiters: Waiter[] = []
  /** The signals that it listens to. A listener for each waiter would cost more than the wait. */
  readonly #heard = new Set<AbortSignal>()

  constructor(private readonly isOpen: () => boolean) {}

  get length(): number {
    return this.#waiters.length
  }

  /** `take` runs at the moment of admission, before the next caller is considered. */
  enter<T>(take: () => T, signal: AbortSignal): Promise<T> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted()
      if (this.#waiters.length === 0 && this.isOpen()) return resolve(take())
      this.#waiters.push({ signal, admit: () => resolve(take()), reject })
      if (this.#heard.has(signal)) return
      this.#heard.add(signal)
      signal.addEventListener('abort', this.#dismissAborted)
    })
  }

  /** To be called whenever `isOpen` may have become true. */
  advance(): void {
    while (this.#waiters.length > 0 && this.isOpen()) this.#waiters.shift()?.admit()
    this.#forgetSignals()
  }

  readonly #dismissAborted = (): void => {
    const aborted = this.#waiters.filter(({ signal }) => signal.aborted)
    this.#waiters = this.#waiters.filter(({ signal }) => !signal.aborted)
    for (const { signal, reject } of aborted) reject(signal.reason as Error)
    this.#forgetSignals()
  }

  /** Those that no one waits under. A queue that is never empty keeps a few more. */
  #forgetSignals(): void {
    if (this.#heard.size <= this.#waiters.length) return
    for (const heard of this.#heard) {
      if (this.#waiters.some(({ signal }) => signal === heard)) continue
      heard.removeEventListener('abort', this.#dismissAborted)
      this.#heard.delete(heard)
    }
  }
}
