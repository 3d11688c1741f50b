// Reads an item's bytes straight into plain values, at a fraction of the cost of parsing them first.
import { parseItem } from '../items/canonical.js'
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  wordOf,
} from '../items/scanner.js'
import { asciiEnd } from './ascii.js'
import { binaryOf, numberOf, toPlain } from './plain.js'

/** A larger item may hold too many values, which `parseItem` counts. */
const MAX_BYTES = 2_000_000
/** V8 makes a longer slice a view, so a transform that kept it would keep the text of its whole item. */
const MAX_COPIED_SLICE = 12
const BACKSLASH = 0x5c

const STRING = wordOf('{"S"')
const NUMBER = wordOf('{"N"')
const BINARY = wordOf('{"B"')
const MAP = wordOf('{"M"')
const LIST = wordOf('{"L"')
const BOOLEAN = wordOf('{"BO')
const NULL = wordOf('{"NU')
const STRING_SET = wordOf('{"SS')
const NUMBER_SET = wordOf('{"NS')
const BINARY_SET = wordOf('{"BS')

const SLOT_BITS = 10
const MULTIPLIER = 0x9e3779b1 | 0
/** Names that were read lately, by a hash of their ends. A string that has been a property's name is faster as one. */
const NAMES = new Array<string>(1 << SLOT_BITS).fill('')
const MAX_KEPT_NAME = 64

/** Thrown, and always caught, at anything but compact and well-typed JSON. */
const IRREGULAR = new Error('The item is not compact JSON of typed values')

/** Gives what `toPlain(parseItem(bytes))` gives, and leaves to that all but the compact JSON of servers. */
export function readPlain(bytes: Buffer): Record<string, unknown> {
  try {
    if (bytes.length <= MAX_BYTES) return new PlainReader(bytes).item()
  } catch {
    // The general conversion takes the item, or says what is wrong with it.
  }
  return toPlain(parseItem(bytes))
}

class PlainReader {
  #at = 0
  readonly #bytes: Buffer
  readonly #words: DataView
  /** One character for each byte. */
  readonly #text: string

  constructor(bytes: Buffer) {
    this.#bytes = bytes
    this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    this.#text = bytes.toString('latin1')
  }

  item(): Record<string, unknown> {
    const item = this.#map()
    if (this.#at !== this.#bytes.length) throw IRREGULAR
    return item
  }

  #map(): Record<string, unknown> {
    const map: Record<string, unknown> = {}
    this.#expect(OPEN_OBJECT)
    if (this.#takes(CLOSE_OBJECT)) return map
    do {
      const name = this.#name()
      this.#expect(COLON)
      map[name] = this.#value()
    } while (this.#takes(COMMA))
    this.#expect(CLOSE_OBJECT)
    return map
  }

  #value(): unknown {
    const opening = this.#words.getInt32(this.#at, true)
    let value: unknown
    if (this.#bytes[this.#at + 4] !== COLON) value = this.#longerType(opening)
    else {
      this.#at += 5
      if (opening === STRING) value = this.#string()
      else if (opening === NUMBER) value = numberOf(this.#string())
      else if (opening === MAP) value = this.#map()
      else if (opening === LIST) value = this.#array(() => this.#value())
      else if (opening === BINARY) value = binaryOf(this.#string())
      else throw IRREGULAR
    }
    this.#expect(CLOSE_OBJECT)
    return value
  }

  #longerType(opening: number): unknown {
    if (opening === BOOLEAN && this.#takesText('{"BOOL":true')) return true
    if (opening === BOOLEAN && this.#takesText('{"BOOL":false')) return false
    if (opening === NULL && this.#takesText('{"NULL":true')) return null
    this.#at += 4
    this.#expect(QUOTE)
    this.#expect(COLON)
    if (opening === STRING_SET) return new Set(this.#array(() => this.#string()))
    if (opening === NUMBER_SET) return new Set(this.#array(() => numberOf(this.#string())))
    if (opening === BINARY_SET) return new Set(this.#array(() => binaryOf(this.#string())))
    throw IRREGULAR
  }

  #array(readElement: () => unknown): unknown[] {
    const elements: unknown[] = []
    this.#expect(OPEN_ARRAY)
    if (this.#takes(CLOSE_ARRAY)) return elements
    do elements.push(readElement())
    while (this.#takes(COMMA))
    this.#expect(CLOSE_ARRAY)
    return elements
  }

  #name(): string {
    const bytes = this.#bytes
    const start = this.#at + 1
    const length = asciiEnd(this.#words, start, bytes.length - 4) - start
    const isPlain = bytes[start - 1] === QUOTE && bytes[start + length] === QUOTE
    if (!isPlain || length > MAX_KEPT_NAME) return assignable(this.#string())
    const first = this.#words.getInt32(start, true)
    const last = this.#words.getInt32(start + length - 2, true)
    const slot =
      Math.imul(Math.imul(first, MULTIPLIER) ^ last ^ length, MULTIPLIER) >>> (32 - SLOT_BITS)
    const known = NAMES[slot] ?? ''
    let same = 0
    while (same < length && known.charCodeAt(same) === bytes[start + same]) same++
    if (same < length || known.length !== length) return (NAMES[slot] = assignable(this.#string()))
    this.#at = start + length + 1
    return known
  }

  #string(): string {
    this.#expect(QUOTE)
    const bytes = this.#bytes
    const start = this.#at
    const end = asciiEnd(this.#words, start, bytes.length - 4)
    if (bytes[end] !== QUOTE) return this.#anyString(start, end)
    this.#at = end + 1
    return end - start <= MAX_COPIED_SLICE
      ? this.#text.slice(start, end)
      : bytes.toString('latin1', start, end)
  }

  /** No escape begins between `start` and `from`. */
  #anyString(start: number, from: number): string {
    const bytes = this.#bytes
    let end = from
    while (end < bytes.length && bytes[end] !== QUOTE) end += bytes[end] === BACKSLASH ? 2 : 1
    this.#at = end + 1
    return JSON.parse(bytes.toString('utf8', start - 1, end + 1)) as string
  }

  #expect(byte: number): void {
    if (this.#bytes[this.#at++] !== byte) throw IRREGULAR
  }

  #takes(byte: number): boolean {
    if (this.#bytes[this.#at] !== byte) return false
    this.#at++
    return true
  }

  #takesText(text: string): boolean {
    if (!this.#text.startsWith(text, this.#at)) return false
    this.#at += text.length
    return true
  }
}

/** Assigning to `__proto__` would set the map's prototype, and lose the member. */
function assignable(name: string): string {
  if (name === '__proto__') throw IRREGULAR
  return name
}
