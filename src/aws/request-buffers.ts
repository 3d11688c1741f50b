/** Room before each body for the HTTP head. A session token can take half of it. */
const HEADROOM_BYTES = 4096
const MAX_SPARE_BYTES = 8 * 2 ** 20

/**
 * A pool of buffers for request bodies. Allocating each one would make a third of a copy's garbage.
 * A buffer that is never given back is simply collected.
 */
class RequestBuffers {
  /** By size, which is a power of two. */
  readonly #spare = new Map<number, ArrayBufferLike[]>()
  readonly #inUse = new WeakSet<ArrayBufferLike>()
  #spareBytes = 0

  /** The buffer holds old bytes, so the caller must overwrite all of it. */
  take(length: number): Buffer {
    const size = 1 << (32 - Math.clz32(HEADROOM_BYTES + length - 1))
    const spare = this.#spare.get(size)?.pop()
    if (spare) this.#spareBytes -= size
    const memory = spare ?? Buffer.allocUnsafeSlow(size).buffer
    this.#inUse.add(memory)
    return Buffer.from(memory, HEADROOM_BYTES, length)
  }

  /** Writes a Latin-1 head in front of the body, in place. Returns nothing if there is no room. */
  withHead(head: string, { buffer: memory, byteOffset, length }: Uint8Array): Buffer | undefined {
    if (byteOffset !== HEADROOM_BYTES || head.length > byteOffset || !this.#inUse.has(memory))
      return
    const whole = Buffer.from(memory, byteOffset - head.length, head.length + length)
    whole.write(head, 'latin1')
    return whole
  }

  /** Call this only when nothing reads the buffer any more. One from elsewhere is ignored. */
  giveBack({ buffer: memory }: Buffer): void {
    const size = memory.byteLength
    if (!this.#inUse.delete(memory)) return
    if (this.#spareBytes + size > MAX_SPARE_BYTES && !this.#makeRoomFor(size)) return
    const spares = this.#spare.get(size) ?? []
    this.#spare.set(size, spares)
    spares.push(memory)
    this.#spareBytes += size
  }

  /** Drops buffers of other sizes. Otherwise those that were needed earlier in a run would fill the pool for good. */
  #makeRoomFor(size: number): boolean {
    const fits = (): boolean => this.#spareBytes + size <= MAX_SPARE_BYTES
    for (const [other, spares] of this.#spare)
      while (other !== size && !fits() && spares.pop()) this.#spareBytes -= other
    return fits()
  }
}

export const requestBuffers = new RequestBuffers()
