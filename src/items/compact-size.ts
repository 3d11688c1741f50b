// The hot loop of a copy. It finds the end and the billed size of the compact JSON that servers send.
import type { OffsetTable } from './offsets.js'
import { wordOf, type Scanner } from './scanner.js'

/** In place of a size: the text has whitespace, an escape in a name or a number, no attribute, a malformed value or very deep nesting. */
export const NOT_COMPACT = -1
export const CONTAINER_BYTES = 3
export const MEMBER_BYTES = 1

const QUOTE = wordOf('"')
const COLON = wordOf(':')
const COMMA = wordOf(',')
const OPEN_OBJECT = wordOf('{')
const CLOSE_OBJECT = wordOf('}')
const CLOSE_ARRAY = wordOf(']')
const ZERO = wordOf('0')
const NINE = wordOf('9')
const PADDING = wordOf('=')

const STRING = wordOf('{"S"')
const NUMBER = wordOf('{"N"')
const BINARY = wordOf('{"B"')
const MAP = wordOf('{"M"')
const LIST = wordOf('{"L"')
const BOOLEAN = wordOf('{"BO')
const BOOLEAN_REST = wordOf('OL":')
const NULL = wordOf('{"NU')
const NULL_REST = wordOf('LL":')
const STRING_SET = wordOf('{"SS')
const NUMBER_SET = wordOf('{"NS')
const BINARY_SET = wordOf('{"BS')
const BEFORE_SET = wordOf('":["')
const BEFORE_TEXT = wordOf(':"')
const BEFORE_MEMBERS = wordOf(':{"')
const BEFORE_ELEMENTS = wordOf(':[{')
const NO_MEMBERS = wordOf(':{}}')
const NO_ELEMENTS = wordOf(':[]}')
const TRUE = wordOf('true')
const FALSE = wordOf('fals')
const FALSE_END = wordOf('lse}')
const SHORTEST_VALUE = '{"S":""}'.length
const SHORTEST_BOOLEAN = '{"BOOL":true}'.length

/** Past this length a native search beats a loop. */
const SHORT_STRING = 48
const LOW_BITS = 0x01010101
const TOP_BITS = 0x80808080 | 0
const FOUR_QUOTES = QUOTE * LOW_BITS

/** The stack of open containers is kept in the bits of a number: a leading 1, then 1 for a list and 0 for a map. */
const NONE_OPEN = 1
const ITEM_OPEN = NONE_OPEN << 1
const MOST_OPEN = 1 << 29

/**
 * Skips the item or the value at the scanner's position, and returns its size. If that is `NOT_COMPACT`,
 * the position is undefined. It is one loop, so that its state stays in registers.
 */
export function measureCompact(
  scanner: Scanner,
  what: 'item' | 'value',
  offsets?: OffsetTable,
): number {
  const { bytes, words, lastWord, names } = scanner
  const limit = bytes.length
  const isItem = what === 'item'
  let { at } = scanner
  let backslash = scanner.backslashFrom(at)
  if (isItem && bytes[at++] !== OPEN_OBJECT) return NOT_COMPACT
  if (isItem) names?.beginMap(depthOf(ITEM_OPEN), 0)
  const outermost = isItem ? ITEM_OPEN : NONE_OPEN
  let open = outermost
  let size = 0
  for (;;) {
    if (open !== outermost) size += MEMBER_BYTES
    if ((open & 1) === 0) {
      const end = quoteFrom(bytes, words, lastWord, at + 1)
      if (bytes[at] !== QUOTE || end > backslash || bytes[end + 1] !== COLON) return NOT_COMPACT
      if (open === outermost) offsets?.add(at, size, end - at - 1)
      names?.add(scanner, depthOf(open), at + 1, end)
      size += end - at - 1
      at = end + 2
    }

    if (at + SHORTEST_VALUE > limit) return NOT_COMPACT
    const type = words.getInt32(at, true)
    const next = words.getInt32(at + 4, true)
    if (type === STRING || type === NUMBER || type === BINARY) {
      const text = at + 6
      if ((next & 0xffff) !== BEFORE_TEXT) return NOT_COMPACT
      at = quoteFrom(bytes, words, lastWord, text) + 1
      let length = at - 1 - text
      if (at > backslash) {
        if (type === NUMBER) return NOT_COMPACT
        length = backslash - text + scanner.skipRestOfString(backslash)
        at = scanner.at
        backslash = scanner.backslashFrom(at)
      }
      if (type === STRING) size += length
      else
        size +=
          type === NUMBER ? numberSize(words, text, at - 1) : binarySize(bytes, at - 1, length)
    } else if (type === MAP || type === LIST) {
      size += CONTAINER_BYTES
      if ((next & 0xffffff) === (type === MAP ? BEFORE_MEMBERS : BEFORE_ELEMENTS)) {
        if (open >= MOST_OPEN) return NOT_COMPACT
        open = (open << 1) | (type === LIST ? 1 : 0)
        names?.beginMap(depthOf(open), at)
        at += 6
        continue
      }
      if (next !== (type === MAP ? NO_MEMBERS : NO_ELEMENTS)) return NOT_COMPACT
      at += 7
    } else if (type === BOOLEAN ? next === BOOLEAN_REST : type === NULL && next === NULL_REST) {
      if (at + SHORTEST_BOOLEAN >= limit) return NOT_COMPACT
      const word = words.getInt32(at + 8, true)
      if (word === TRUE) at += 12
      else if (word === FALSE && words.getInt32(at + 10, true) === FALSE_END) at += 13
      else return NOT_COMPACT
      size++
    } else if (type === STRING_SET || type === NUMBER_SET || type === BINARY_SET) {
      if (next !== BEFORE_SET) return NOT_COMPACT
      at += 6
      // This repeats the code for a single value, since sharing it slows the loop by a tenth.
      do {
        const text = at + 2
        if (bytes[text - 1] !== QUOTE) return NOT_COMPACT
        at = quoteFrom(bytes, words, lastWord, text) + 1
        let length = at - 1 - text
        if (at > backslash) {
          if (type === NUMBER_SET) return NOT_COMPACT
          length = backslash - text + scanner.skipRestOfString(backslash)
          at = scanner.at
          backslash = scanner.backslashFrom(at)
        }
        if (type === STRING_SET) size += length
        else
          size +=
            type === NUMBER_SET
              ? numberSize(words, text, at - 1)
              : binarySize(bytes, at - 1, length)
      } while (bytes[at] === COMMA)
      if (bytes[at++] !== CLOSE_ARRAY) return NOT_COMPACT
    } else return NOT_COMPACT

    // This closes the value, and then each container that ends with it.
    for (;;) {
      if (bytes[at++] !== CLOSE_OBJECT) return NOT_COMPACT
      if (open !== NONE_OPEN) {
        const byte = bytes[at++]
        if (byte === COMMA) break
        if (byte !== (open & 1 ? CLOSE_ARRAY : CLOSE_OBJECT)) return NOT_COMPACT
      }
      if (open === outermost) {
        scanner.at = at
        return size
      }
      open >>= 1
    }
  }
}

/**
 * The offset of the next quote, even an escaped one, or else the length of the bytes. Each `| 0`
 * saves a check for overflow.
 */
function quoteFrom(bytes: Buffer, words: DataView, lastWord: number, at: number): number {
  const limit = (at + SHORT_STRING) | 0
  if (limit <= lastWord) {
    do {
      const word = words.getInt32(at, true)
      // A quote becomes zero, so subtracting 1 sets its top bit.
      const found = ((word ^ FOUR_QUOTES) - LOW_BITS) & ~word & TOP_BITS
      // Names repeat, so the processor predicts these branches, and need not wait to count bits.
      if (found !== 0)
        return (at + (found & 0x80 ? 0 : found & 0x8000 ? 1 : found & 0x800000 ? 2 : 3)) | 0
      at = (at + 4) | 0
    } while (at <= limit)
  }
  const found = bytes.indexOf(QUOTE, at)
  return (found < 0 ? bytes.length : found) | 0
}

function depthOf(open: number): number {
  return 31 - Math.clz32(open)
}

export function binarySize(bytes: Buffer, end: number, length: number): number {
  if (length < 4) return length
  const padding = Number(bytes[end - 1] === PADDING) + Number(bytes[end - 2] === PADDING)
  return (length >> 2) * 3 - padding
}

/** A number's sign, point, outer zeros and exponent cost nothing. */
export function numberSize(view: DataView, at: number, end: number): number {
  let digits = 0
  let significant = 0
  for (; at < end; at++) {
    const byte = view.getUint8(at)
    // A letter begins the exponent.
    if (byte > NINE) break
    if (byte > ZERO) significant = digits = (digits + 1) | 0
    else if (byte === ZERO && digits > 0) digits = (digits + 1) | 0
  }
  return 1 + ((significant + 1) >> 1)
}
