// The size that DynamoDB bills for an item or a value, in any JSON.
import {
  binarySize,
  CONTAINER_BYTES,
  measureCompact,
  MEMBER_BYTES,
  NOT_COMPACT,
  numberSize,
} from './compact-size.js'
import type { OffsetTable } from './offsets.js'
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  wordOf,
  type Scanner,
} from './scanner.js'

const LETTER_B = 0x42
const LETTER_L = 0x4c
const LETTER_N = 0x4e

/** The bytes that the content of each type may begin with. */
const FIRST_BYTES = new Map(
  Object.entries({ '"': 'S N B', '[': 'SS NS BS L', '{': 'M', tf: 'BOOL NULL' }).flatMap(
    ([firsts, types]) => types.split(' ').map((type) => [wordOf(type), [...Buffer.from(firsts)]]),
  ),
)

/**
 * Skips an item and returns the size that DynamoDB bills for it, so that one pass finds both its
 * end and its cost. The size is only used for rate limits: the target decides whether an item fits.
 * Its attributes are added to `offsets` only if it is compact.
 */
export function measureItem(scanner: Scanner, offsets?: OffsetTable): number {
  const { at, names } = scanner
  const firstOffset = offsets?.count ?? 0
  names?.beginItem()
  const size = measureCompact(scanner, 'item', offsets)
  if (size !== NOT_COMPACT) return size
  scanner.at = at
  names?.beginItem()
  if (offsets) offsets.count = firstOffset
  return measureMembers(scanner, 0)
}

export function measureValue(scanner: Scanner): number {
  const { at } = scanner
  const size = measureCompact(scanner, 'value')
  if (size !== NOT_COMPACT) return size
  scanner.at = at
  return measureAnyValue(scanner)
}

/** Adds `overhead` bytes for each member of the object. */
function measureMembers(scanner: Scanner, overhead: number): number {
  if (!scanner.enter(OPEN_OBJECT, CLOSE_OBJECT)) return 0
  const { names, depth } = scanner
  names?.beginMap(depth, scanner.at)
  let size = 0
  do {
    scanner.peek()
    const start = scanner.at + 1
    const nameSize = scanner.skipString()
    if (nameSize === scanner.at - 1 - start) names?.add(scanner, depth, start, scanner.at - 1)
    else names?.addEscaped()
    scanner.expect(COLON)
    size += overhead + nameSize + measureAnyValue(scanner)
  } while (scanner.more(CLOSE_OBJECT))
  return size
}

function measureAnyValue(scanner: Scanner): number {
  if (scanner.peek() !== OPEN_OBJECT) {
    scanner.isUntyped = true
    return measureOther(scanner)
  }
  scanner.at++
  if (scanner.peek() !== CLOSE_OBJECT) return measureMember(scanner) + measureRest(scanner)
  scanner.isUntyped = true
  scanner.at++
  return 0
}

/** Closes a value. A malformed one may name several types. */
function measureRest(scanner: Scanner): number {
  let size = 0
  while (scanner.peek() !== CLOSE_OBJECT) {
    scanner.isUntyped = true
    scanner.expect(COMMA)
    size += measureMember(scanner)
  }
  scanner.at++
  return size
}

function measureMember(scanner: Scanner): number {
  scanner.peek()
  const { bytes, at } = scanner
  const typeLetter = bytes[at + 1]
  const length = scanner.skipString()
  scanner.expect(COLON)
  const type = length > 0 && length <= 4 ? bytes.readIntLE(at + 1, length) : 0
  if (!FIRST_BYTES.get(type)?.includes(scanner.peek())) scanner.isUntyped = true
  return measureContent(scanner, typeLetter)
}

function measureContent(scanner: Scanner, typeLetter: number | undefined): number {
  switch (scanner.peek()) {
    case QUOTE:
      return measureScalar(scanner, typeLetter)
    case OPEN_OBJECT:
      return CONTAINER_BYTES + measureMembers(scanner, MEMBER_BYTES)
    case OPEN_ARRAY:
      return measureElements(scanner, typeLetter)
    default:
      return measureOther(scanner)
  }
}

function measureScalar(scanner: Scanner, typeLetter: number | undefined): number {
  const length = scanner.skipString()
  const { bytes, at } = scanner
  if (typeLetter === LETTER_N) return numberSize(scanner.words, at - 1 - length, at - 1)
  return typeLetter === LETTER_B ? binarySize(bytes, at - 1, length) : length
}

/** A set holds bare strings, and a list holds typed values. */
function measureElements(scanner: Scanner, typeLetter: number | undefined): number {
  if (!scanner.enter(OPEN_ARRAY, CLOSE_ARRAY)) return CONTAINER_BYTES
  const isSet = scanner.peek() === QUOTE
  if (isSet === (typeLetter === LETTER_L)) scanner.isUntyped = true
  let size = isSet ? 0 : CONTAINER_BYTES
  do size += isSet ? measureScalar(scanner, typeLetter) : MEMBER_BYTES + measureAnyValue(scanner)
  while (scanner.more(CLOSE_ARRAY))
  return size
}

/** A boolean, a null, or a malformed value that Alternator stored and the target may reject. */
function measureOther(scanner: Scanner): number {
  scanner.skipValue()
  return 1
}
