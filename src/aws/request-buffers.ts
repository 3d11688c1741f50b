/** Before each body, for its HTTP head. A session token can take half of it. */
const HEADROOM_BYTES = 4096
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
    const size = 1 << (32 - Math.clz32(HEADROOM_BYTES + length - 1))
    const spare = this.#spare.get(size)?.pop()
    if (spare) this.#spareBytes -= size
    const memory = spare ?? Buffer.allocUnsafeSlow(size).buffer
    this.#lent.add(memory)
    return Buffer.from(memory, HEADROOM_BYTES, length)
  }

  /** The body with a Latin-1 head before it, uncopied. Nothing, if it has no room for that. */
  withHead(head: string, { buffer: memory, byteOffset, length }: Uint8Array): Buffer | undefined {
    if (byteOffset !== HEADROOM_BYTES || head.length > byteOffset || !this.#lent.has(memory)) return
    const whole = Buffer.from(memory, byteOffset - head.length, head.length + length)
    whole.write(head, 'latin1')
    return whole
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
