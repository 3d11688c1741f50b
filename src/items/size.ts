import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  type Scanner,
} from './scanner.js'

const LETTER_B = 0x42
const LETTER_N = 0x4e
const LETTER_F = 0x66
const LETTER_T = 0x74
const ZERO = 0x30
const NINE = 0x39
const PADDING = 0x3d
const CONTAINER_BYTES = 3
const MEMBER_BYTES = 1

const wordOf = (text: string): number => Buffer.from(text).readIntLE(0, text.length)
const STRING = wordOf('{"S"')
const NUMBER = wordOf('{"N"')
const MAP = wordOf('{"M"')
const BEFORE_TEXT = wordOf(':"')
const BEFORE_MEMBERS = wordOf(':{')

/**
 * Skips an item and returns the size that DynamoDB bills for it, so that one pass finds both its
 * end and its cost. The size only steers throttling: whether an item fits is the target's word.
 */
export function measureItem(scanner: Scanner): number {
  return measureAttributes(scanner, 0)
}

function measureAttributes(scanner: Scanner, overhead: number): number {
  let size = 0
  if (!scanner.enter(OPEN_OBJECT, CLOSE_OBJECT)) return size
  const { bytes } = scanner
  for (;;) {
    // Servers write no spaces, and few names need an escape.
    const start = scanner.at + 1
    const end = scanner.plainTextEnd(start)
    if (bytes[start - 1] === QUOTE && bytes[end] === QUOTE && bytes[end + 1] === COLON) {
      size += end - start
      scanner.at = end + 2
    } else {
      size += scanner.skipString()
      scanner.expect(COLON)
    }
    size += overhead + measureValue(scanner)
    if (bytes[scanner.at] === COMMA) scanner.at++
    else if (!scanner.more(CLOSE_OBJECT)) return size
  }
}

/** Takes a short cut through the usual spellings. All else, right or wrong, goes the long way. */
export function measureValue(scanner: Scanner): number {
  const { bytes, words, at } = scanner
  if (at + 8 > scanner.lastWord) return measureAnyValue(scanner)
  const opening = words.getInt32(at, true)
  const next = words.getInt32(at + 4, true)
  if ((opening === STRING || opening === NUMBER) && (next & 0xffff) === BEFORE_TEXT) {
    const start = at + 6
    const end = scanner.plainTextEnd(start)
    if (bytes[end] === QUOTE && bytes[end + 1] === CLOSE_OBJECT) {
      scanner.at = end + 2
      return opening === STRING ? end - start : numberSize(bytes, start)
    }
  } else if (opening === MAP && (next & 0xffff) === BEFORE_MEMBERS) {
    scanner.at = at + 5
    const size = CONTAINER_BYTES + measureAttributes(scanner, MEMBER_BYTES)
    if (bytes[scanner.at] !== CLOSE_OBJECT) return size + measureRest(scanner)
    scanner.at++
    return size
  }
  return measureAnyValue(scanner)
}

function measureAnyValue(scanner: Scanner): number {
  if (scanner.peek() !== OPEN_OBJECT) return measureOther(scanner)
  scanner.at++
  if (scanner.peek() !== CLOSE_OBJECT) return measureMember(scanner) + measureRest(scanner)
  scanner.at++
  return 0
}

/** Closes a value. A malformed one may name more types than one. */
function measureRest(scanner: Scanner): number {
  let size = 0
  while (scanner.peek() !== CLOSE_OBJECT) {
    scanner.expect(COMMA)
    size += measureMember(scanner)
  }
  scanner.at++
  return size
}

function measureMember(scanner: Scanner): number {
  scanner.peek()
  const typeLetter = scanner.bytes[scanner.at + 1]
  scanner.skipString()
  scanner.expect(COLON)
  return measureContent(scanner, typeLetter)
}

function measureContent(scanner: Scanner, typeLetter: number | undefined): number {
  switch (scanner.peek()) {
    case QUOTE:
      return measureScalar(scanner, typeLetter)
    case OPEN_OBJECT:
      return CONTAINER_BYTES + measureAttributes(scanner, MEMBER_BYTES)
    case OPEN_ARRAY:
      return measureElements(scanner, typeLetter)
    default:
      return measureOther(scanner)
  }
}

function measureScalar(scanner: Scanner, typeLetter: number | undefined): number {
  const length = scanner.skipString()
  const { bytes, at } = scanner
  if (typeLetter === LETTER_N) return numberSize(bytes, at - 1 - length)
  if (typeLetter !== LETTER_B || length < 4) return length
  const padding = Number(bytes[at - 2] === PADDING) + Number(bytes[at - 3] === PADDING)
  return (length >> 2) * 3 - padding
}

/** A number's sign, point, outer zeros and exponent cost nothing. */
function numberSize(bytes: Buffer, at: number): number {
  let digits = 0
  let significant = 0
  // A quote ends the number, and a letter begins its exponent.
  for (let byte = bytes[at] ?? QUOTE; byte > QUOTE && byte <= NINE; byte = bytes[++at] ?? QUOTE) {
    if (byte > ZERO) significant = ++digits
    else if (byte === ZERO && digits > 0) digits++
  }
  return 1 + ((significant + 1) >> 1)
}

/** A set holds bare strings, and a list holds typed values. */
function measureElements(scanner: Scanner, typeLetter: number | undefined): number {
  if (!scanner.enter(OPEN_ARRAY, CLOSE_ARRAY)) return CONTAINER_BYTES
  const isSet = scanner.peek() === QUOTE
  let size = isSet ? 0 : CONTAINER_BYTES
  do size += isSet ? measureScalar(scanner, typeLetter) : MEMBER_BYTES + measureValue(scanner)
  while (scanner.more(CLOSE_ARRAY))
  return size
}

/** A boolean or a null, or something malformed that Alternator stored and the target will judge. */
function measureOther(scanner: Scanner): number {
  const { bytes, at } = scanner
  if (bytes[at] === LETTER_T && spells(bytes, at, 'true')) scanner.at += 4
  else if (bytes[at] === LETTER_F && spells(bytes, at, 'false')) scanner.at += 5
  else scanner.skipValue()
  return 1
}

function spells(bytes: Buffer, at: number, word: string): boolean {
  for (let i = 1; i < word.length; i++) if (bytes[at + i] !== word.charCodeAt(i)) return false
  return true
}
