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
import { copyToScratch, SCRATCH } from '../items/scratch-buffer.js'
import { asciiEnd } from './ascii.js'
import { binaryOf, numberOf, toPlain } from './plain.js'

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

const BYTES = SCRATCH.bytes
const WORDS = SCRATCH.words
/** The item that is being read, with one character for each byte. */
let text = ''
let at = 0

/** Gives what `toPlain(parseItem(bytes))` gives, and leaves to that all but the compact JSON of servers. */
export function readPlain(bytes: Buffer): Record<string, unknown> {
  try {
    if (copyToScratch(bytes, 0)) return readItem(bytes.length)
  } catch {
    // The general conversion takes the item, or says what is wrong with it.
  }
  return toPlain(parseItem(bytes))
}

function readItem(length: number): Record<string, unknown> {
  text = BYTES.toString('latin1', 0, length)
  at = 0
  const item = readMap()
  if (at !== length) throw IRREGULAR
  return item
}

function readMap(): Record<string, unknown> {
  const map: Record<string, unknown> = {}
  expect(OPEN_OBJECT)
  if (takes(CLOSE_OBJECT)) return map
  do {
    const name = readName()
    expect(COLON)
    map[name] = readValue()
  } while (takes(COMMA))
  expect(CLOSE_OBJECT)
  return map
}

function readValue(): unknown {
  const opening = WORDS.getInt32(at, true)
  let value: unknown
  if (BYTES[at + 4] !== COLON) value = readLongerType(opening)
  else {
    at += 5
    if (opening === STRING) value = readString()
    else if (opening === NUMBER) value = numberOf(readString())
    else if (opening === MAP) value = readMap()
    else if (opening === LIST) value = readArray(readValue)
    else if (opening === BINARY) value = binaryOf(readString())
    else throw IRREGULAR
  }
  expect(CLOSE_OBJECT)
  return value
}

function readLongerType(opening: number): unknown {
  if (opening === BOOLEAN && takesText('{"BOOL":true')) return true
  if (opening === BOOLEAN && takesText('{"BOOL":false')) return false
  if (opening === NULL && takesText('{"NULL":true')) return null
  at += 4
  expect(QUOTE)
  expect(COLON)
  if (opening === STRING_SET) return new Set(readArray(readString))
  if (opening === NUMBER_SET) return new Set(readArray(() => numberOf(readString())))
  if (opening === BINARY_SET) return new Set(readArray(() => binaryOf(readString())))
  throw IRREGULAR
}

function readArray(readElement: () => unknown): unknown[] {
  const elements: unknown[] = []
  expect(OPEN_ARRAY)
  if (takes(CLOSE_ARRAY)) return elements
  do elements.push(readElement())
  while (takes(COMMA))
  expect(CLOSE_ARRAY)
  return elements
}

function readName(): string {
  const start = at + 1
  const length = asciiEnd(WORDS, start, text.length) - start
  const isPlain = BYTES[start - 1] === QUOTE && BYTES[start + length] === QUOTE
  if (!isPlain || length > MAX_KEPT_NAME) return assignable(readString())
  const first = WORDS.getInt32(start, true)
  const last = WORDS.getInt32(start + length - 2, true)
  const slot =
    Math.imul(Math.imul(first, MULTIPLIER) ^ last ^ length, MULTIPLIER) >>> (32 - SLOT_BITS)
  const known = NAMES[slot] ?? ''
  let same = 0
  while (same < length && known.charCodeAt(same) === BYTES[start + same]) same++
  if (same < length || known.length !== length) return (NAMES[slot] = assignable(readString()))
  at = start + length + 1
  return known
}

function readString(): string {
  expect(QUOTE)
  const start = at
  const end = asciiEnd(WORDS, start, text.length)
  if (BYTES[end] !== QUOTE) return readAnyString(start, end)
  at = end + 1
  return end - start <= MAX_COPIED_SLICE
    ? text.slice(start, end)
    : BYTES.toString('latin1', start, end)
}

/** No escape begins between `start` and `from`. */
function readAnyString(start: number, from: number): string {
  let end = from
  while (end < text.length && BYTES[end] !== QUOTE) end += BYTES[end] === BACKSLASH ? 2 : 1
  at = end + 1
  return JSON.parse(BYTES.toString('utf8', start - 1, end + 1)) as string
}

function expect(byte: number): void {
  if (BYTES[at++] !== byte) throw IRREGULAR
}

function takes(byte: number): boolean {
  if (BYTES[at] !== byte) return false
  at++
  return true
}

function takesText(wanted: string): boolean {
  if (!text.startsWith(wanted, at)) return false
  at += wanted.length
  return true
}

/** Assigning to `__proto__` would set the map's prototype, and lose the member. */
function assignable(name: string): string {
  if (name === '__proto__') throw IRREGULAR
  return name
}
