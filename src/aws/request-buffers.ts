const SMALLEST_BYTES = 4096
const MOST_SPARE_BYTES = 8 * 2 ** 20

/**
 * Memory for request bodies, used again and again. A fresh buffer for each would be a third of a
 * copy's garbage. One that is never given back is simply collected.
 */
class RequestBuffers {
  /** By size, which is a power of two. */
  readonly #spare = new Map<number, ArrayBufferLike[]>()
  readonly #lent = new WeakSet<ArrayBufferLike>()
  #spareBytes = 0

  /** It holds old bytes, which must all be overwritten. */
  take(length: number): Buffer {
    const size = Math.max(SMALLEST_BYTES, 2 ** (32 - Math.clz32(length - 1)))
    const spare = this.#spare.get(size)?.pop()
    if (spare) this.#spareBytes -= size
    const memory = spare ?? Buffer.allocUnsafeSlow(size).buffer
    this.#lent.add(memory)
    return Buffer.from(memory, 0, length)
  }

  /** Only once nothing can read it any more. A buffer from elsewhere is left alone. */
  giveBack({ buffer: memory }: Buffer): void {
    const size = memory.byteLength
    if (!this.#lent.delete(memory) || this.#spareBytes + size > MOST_SPARE_BYTES) return
    const spares = this.#spare.get(size) ?? []
    this.#spare.set(size, spares)
    spares.push(memory)
    this.#spareBytes += size
  }
}

export const requestBuffers = new RequestBuffers()
