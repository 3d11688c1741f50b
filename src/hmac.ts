import { hash } from 'node:crypto'

const BLOCK_BYTES = 64
const DIGEST_BYTES = 32
const INNER_PAD = 0x36
const OUTER_PAD = 0x5c
const SHORT_TEXT = 1024

/**
 * HMAC-SHA256 under one key of at most 64 bytes. `createHmac` sets up its key anew for each text, and
 * so takes four times as long for a short one.
 */
export class Hmac {
  /** Each holds the padded key, followed by room for what is hashed with it. */
  readonly #inner: Buffer
  readonly #outer: Buffer
  /** The beginnings of `#inner` by their length, since making one for each text is slow. */
  readonly #views: Buffer[] = []

  constructor(key: Buffer) {
    // No character takes more than three bytes for each of its code units.
    this.#inner = paddedKey(key, INNER_PAD, 3 * SHORT_TEXT)
    this.#outer = paddedKey(key, OUTER_PAD, DIGEST_BYTES)
  }

  hexOf(text: string): string {
    if (text.length > SHORT_TEXT) return this.#hexOfLong(Buffer.from(text))
    return this.#finish(this.#innerUpTo(BLOCK_BYTES + this.#inner.write(text, BLOCK_BYTES)))
  }

  hexOfRange(bytes: Buffer, start: number, end: number): string {
    if (end - start > SHORT_TEXT) return this.#hexOfLong(bytes.subarray(start, end))
    const inner = this.#inner
    for (let at = start; at < end; at++) inner[BLOCK_BYTES + at - start] = bytes[at] as number
    return this.#finish(this.#innerUpTo(BLOCK_BYTES + end - start))
  }

  #hexOfLong(bytes: Buffer): string {
    return this.#finish(Buffer.concat([this.#innerUpTo(BLOCK_BYTES), bytes]))
  }

  #finish(innerMessage: Buffer): string {
    const outer = this.#outer
    const digest = hash('sha256', innerMessage, 'binary')
    for (let n = 0; n < DIGEST_BYTES; n++) outer[BLOCK_BYTES + n] = digest.charCodeAt(n)
    return hash('sha256', outer, 'hex')
  }

  #innerUpTo(end: number): Buffer {
    return (this.#views[end] ??= this.#inner.subarray(0, end))
  }
}

function paddedKey(key: Buffer, pad: number, room: number): Buffer {
  const bytes = Buffer.alloc(BLOCK_BYTES + room, pad)
  key.forEach((byte, at) => (bytes[at] = byte ^ pad))
  return bytes
}
