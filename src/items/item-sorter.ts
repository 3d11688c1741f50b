// The hot loop of a validation. It turns an item's bytes into the text of `canonicalItem`, in place.
import { memberStack } from './member-stack.js'
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, OPEN_OBJECT, QUOTE, wordOf } from './scanner.js'
import { copyToScratch, SCRATCH, SCRATCH_MARGIN, scratchUpTo } from './scratch-buffer.js'
import { isPlainBase64, isPlainEscape, isPlainNumber } from './spelling.js'

const BACKSLASH = 0x5c
const SPACE = 0x20
const LOW_BITS = 0x01010101
const TOP_BITS = 0x80808080 | 0
const FOUR_BACKSLASHES = BACKSLASH * LOW_BITS
/** An XOR with this turns a quote into 0x20, and keeps control characters below that. So one test finds both. */
const QUOTES_TO_SPACES = (QUOTE ^ SPACE) * LOW_BITS
const ABOVE_SPACES = (SPACE + 1) * LOW_BITS
/** In place of an offset: the item is not spelt canonically. */
const IRREGULAR = -1

const STRING = wordOf('{"S"')
const NUMBER = wordOf('{"N"')
const BINARY = wordOf('{"B"')
const MAP = wordOf('{"M"')
const LIST = wordOf('{"L"')
const STRING_SET = wordOf('{"SS')
const NUMBER_SET = wordOf('{"NS')
const BINARY_SET = wordOf('{"BS')
const BOOLEAN = wordOf('{"BO')
const BOOLEAN_REST = wordOf('OL":')
const NULL = wordOf('{"NU')
const NULL_REST = wordOf('LL":')
const BEFORE_ELEMENTS = wordOf(':[')
const BEFORE_MEMBERS = wordOf('":["')
const TRUE = wordOf('true')
const FALSE = wordOf('fals')
const FALSE_REST = wordOf('alse')

// A method that reads one of these often takes it into a local, which keeps it small enough to be inlined.
const BYTES = SCRATCH.bytes
const WORDS = SCRATCH.words
const MEMBERS = memberStack

/**
 * Sorts the maps and sets of an item whose tokens are spelt canonically, as DynamoDB spells them.
 * Each private method takes the offset of a value, and returns that of its end, or `IRREGULAR`.
 */
class ItemSorter {
  #attributes = 0

  /**
   * Returns the prefix and the sorted item, which are in the scratch buffer. Returns nothing if the
   * item is too large, or has whitespace, another spelling of a token, a malformed value or a repeated name.
   */
  sort(prefix: Buffer, item: Buffer): Uint8Array | undefined {
    if (!copyToScratch(item, prefix.length)) return undefined
    BYTES.set(prefix)
    const end = prefix.length + item.length
    MEMBERS.restart(end + SCRATCH_MARGIN)
    return this.#map(prefix.length) === end ? scratchUpTo(end) : undefined
  }

  /** The value of an attribute of the item that has just been sorted. `label` is its name as JSON, and a colon. */
  attribute(label: Buffer): string | undefined {
    return MEMBERS.textAfter(label, this.#attributes)
  }

  #map(at: number): number {
    const bytes = BYTES
    const members = MEMBERS
    if (bytes[at] !== OPEN_OBJECT) return IRREGULAR
    this.#attributes = 0
    if (bytes[at + 1] === CLOSE_OBJECT) return at + 2
    const first = members.count
    do {
      const start = at + 1
      at = this.#string(start)
      if (at === IRREGULAR || bytes[at] !== COLON) return IRREGULAR
      at = this.#value(at + 1)
      if (at === IRREGULAR) return IRREGULAR
      members.push(start, at)
    } while (bytes[at] === COMMA)
    this.#attributes = members.count - first
    return bytes[at] === CLOSE_OBJECT && members.sortFrom(first, true) ? at + 1 : IRREGULAR
  }

  #list(at: number): number {
    const bytes = BYTES
    if (bytes[at + 1] === CLOSE_ARRAY) return at + 2
    do {
      at = this.#value(at + 1)
      if (at === IRREGULAR) return IRREGULAR
    } while (bytes[at] === COMMA)
    return bytes[at] === CLOSE_ARRAY ? at + 1 : IRREGULAR
  }

  #set(at: number, type: number): number {
    const bytes = BYTES
    const members = MEMBERS
    const first = members.count
    do {
      const start = at + 1
      at = this.#scalar(start, type)
      if (at === IRREGULAR) return IRREGULAR
      members.push(start, at)
    } while (bytes[at] === COMMA)
    return bytes[at] === CLOSE_ARRAY && members.sortFrom(first, false) ? at + 1 : IRREGULAR
  }

  #value(at: number): number {
    const words = WORDS
    const type = words.getInt32(at, true)
    const next = words.getInt32(at + 4, true)
    let end = IRREGULAR
    if (type === STRING || type === NUMBER || type === BINARY) {
      if ((next & 0xff) === COLON) end = this.#scalar(at + 5, type)
    } else if (type === MAP) {
      if ((next & 0xff) === COLON) end = this.#map(at + 5)
    } else if (type === LIST) {
      if ((next & 0xffff) === BEFORE_ELEMENTS) end = this.#list(at + 5)
    } else if (type === BOOLEAN ? next === BOOLEAN_REST : type === NULL && next === NULL_REST) {
      end = this.#boolean(at + 8)
    } else if (next === BEFORE_MEMBERS) {
      if (type === STRING_SET) end = this.#set(at + 6, STRING)
      else if (type === NUMBER_SET) end = this.#set(at + 6, NUMBER)
      else if (type === BINARY_SET) end = this.#set(at + 6, BINARY)
    }
    return end !== IRREGULAR && BYTES[end] === CLOSE_OBJECT ? end + 1 : IRREGULAR
  }

  #boolean(at: number): number {
    const words = WORDS
    const word = words.getInt32(at, true)
    if (word === TRUE) return at + 4
    return word === FALSE && words.getInt32(at + 1, true) === FALSE_REST ? at + 5 : IRREGULAR
  }

  #scalar(at: number, type: number): number {
    const bytes = BYTES
    const end = this.#string(at)
    if (type === STRING || end === IRREGULAR) return end
    if (type === NUMBER) return isPlainNumber(bytes, at + 1, end - 1) ? end : IRREGULAR
    return isPlainBase64(bytes, at + 1, end - 1) ? end : IRREGULAR
  }

  /** Each `| 0` saves a check for overflow. */
  #string(at: number): number {
    const bytes = BYTES
    if (bytes[at] !== QUOTE) return IRREGULAR
    for (at = (at + 1) | 0; ;) {
      const word = WORDS.getInt32(at, true)
      // The subtractions set the top bit of the first quote, control character or backslash.
      const quotesOrControls = (word ^ QUOTES_TO_SPACES) - ABOVE_SPACES
      const backslashes = (word ^ FOUR_BACKSLASHES) - LOW_BITS
      const found = (quotesOrControls | backslashes) & ~word & TOP_BITS
      if (found === 0) {
        at = (at + 4) | 0
        continue
      }
      at = (at + (found & 0x80 ? 0 : found & 0x8000 ? 1 : found & 0x800000 ? 2 : 3)) | 0
      if (bytes[at] === QUOTE) return (at + 1) | 0
      if (bytes[at] !== BACKSLASH || !isPlainEscape(bytes, at)) return IRREGULAR
      at = (at + 2) | 0
    }
  }
}

/** There is one, as there is one scratch buffer. */
export const itemSorter = new ItemSorter()
