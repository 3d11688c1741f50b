// Builds the bytes of shaped items. They share a buffer, since allocating one costs more than filling it.
import { CLOSE_OBJECT, COMMA, OPEN_OBJECT, QUOTE } from '../items/scanner.js'
import { asciiEnd } from './ascii.js'

const SLAB_BYTES = 128 * 1024
/** Past this length a native copy beats a loop. */
const SHORT_STRING = 40
/** Room past the end of each write, for reading or writing a whole word there. */
const SLACK = 8
const BACKSLASH = 0x5c

/** Up to eight ASCII characters, as the two words that write them. */
export interface Token {
  readonly low: number
  readonly high: number
  readonly length: number
}

export function tokenOf(text: string): Token {
  const bytes = Buffer.from(text.padEnd(8))
  return { low: bytes.readInt32LE(0), high: bytes.readInt32LE(4), length: text.length }
}

/** Writes one item at a time. Each member of a container is followed by a comma, which `close` takes back. */
export class ItemWriter {
  #slab = Buffer.alloc(0)
  #words = new DataView(this.#slab.buffer)
  #start = 0
  #at = 0

  /** Drops any item that was left unfinished. */
  begin(): void {
    this.#at = this.#start
    this.byte(OPEN_OBJECT)
  }

  finish(): Buffer {
    this.close(CLOSE_OBJECT)
    const bytes = this.#slab.subarray(this.#start, this.#at)
    this.#start = this.#at
    return bytes
  }

  close(bracket: number): void {
    if (this.#slab[this.#at - 1] === COMMA) this.#at--
    this.byte(bracket)
  }

  byte(byte: number): void {
    this.#reserve(1)
    this.#slab[this.#at++] = byte
  }

  token({ low, high, length }: Token): void {
    this.#reserve(0)
    this.#words.setInt32(this.#at, low, true)
    this.#words.setInt32(this.#at + 4, high, true)
    this.#at += length
  }

  /** Writes text that is JSON already, and returns its bytes. */
  json(text: string): Buffer {
    // No character takes more than three bytes for each of its code units.
    this.#reserve(3 * text.length)
    const start = this.#at
    this.#at += this.#slab.write(text, start)
    return this.#slab.subarray(start, this.#at)
  }

  /** Writes the string as `JSON.stringify` would, and returns its length in UTF-8 bytes. */
  string(text: string): number {
    const { length } = text
    this.#reserve(length + 2)
    const isAscii = length <= SHORT_STRING ? this.#copyShort(text) : this.#copyLong(text)
    if (!isAscii) {
      this.json(JSON.stringify(text))
      return Buffer.byteLength(text)
    }
    this.#slab[this.#at] = this.#slab[this.#at + length + 1] = QUOTE
    this.#at += length + 2
    return length
  }

  /** Writes the first `length` characters as they are. They must be ASCII that JSON does not escape. */
  ascii(text: string, length: number): void {
    this.#reserve(length)
    const slab = this.#slab
    const first = this.#at
    for (let index = 0; index < length; index++) slab[first + index] = text.charCodeAt(index)
    this.#at += length
  }

  /** How many bytes the unfinished item has. */
  get length(): number {
    return this.#at - this.#start
  }

  /**
   * Copying within one buffer is far faster than between two. So this begins with `gap` unused bytes
   * and a whole item, for `repeat` to take parts from. After `begin`, a part can still be repeated until
   * writing reaches it. Do not then write past the earlier length: growing would drop the other parts.
   */
  beginWithCopy(item: Buffer, gap: number): void {
    this.#at = this.#start
    this.#reserve(gap + item.length)
    this.#slab.set(item, this.#start + gap)
    this.#at += gap + item.length
  }

  /** Writes the bytes between two offsets from the unfinished item's beginning. */
  repeat(start: number, end: number): void {
    this.#reserve(end - start)
    const from = this.#start + start
    if (from !== this.#at) this.#slab.copyWithin(this.#at, from, this.#start + end)
    this.#at += end - start
  }

  bytes(bytes: Buffer): void {
    this.#reserve(bytes.length)
    this.#slab.set(bytes, this.#at)
    this.#at += bytes.length
  }

  #copyShort(text: string): boolean {
    const slab = this.#slab
    const first = this.#at + 1
    for (let index = 0; index < text.length; index++) {
      const unit = text.charCodeAt(index)
      if (unit < 0x20 || unit > 0x7f || unit === QUOTE || unit === BACKSLASH) return false
      slab[first + index] = unit
    }
    return true
  }

  #copyLong(text: string): boolean {
    const first = this.#at + 1
    // The room is enough for any character to be written, so one that is not ASCII will be found.
    const end = first + this.#slab.write(text, first, text.length + 4)
    this.#slab[end] = QUOTE
    return asciiEnd(this.#words, first, end) === first + text.length
  }

  #reserve(bytes: number): void {
    if (this.#at + bytes + SLACK > this.#slab.length) this.#grow(bytes)
  }

  /** The unfinished item moves to the new buffer. */
  #grow(bytes: number): void {
    const slab = Buffer.allocUnsafeSlow(
      Math.max(SLAB_BYTES, 4 * (this.#at - this.#start + bytes + SLACK)),
    )
    this.#at = this.#slab.copy(slab, 0, this.#start, this.#at)
    this.#start = 0
    this.#slab = slab
    this.#words = new DataView(slab.buffer)
  }
}
