// Writes the plain values that a transform returns as DynamoDB's JSON.
import { NumberValue } from '@aws-sdk/lib-dynamodb'
import { isItem } from '../items/canonical.js'
import { readItemWithOffsets, type Change } from '../items/change.js'
import { isDecimal, plainNumber } from '../items/number.js'
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, Scanner } from '../items/scanner.js'
import { ItemWriter, tokenOf } from './item-writer.js'

/** DynamoDB allows 32, so this limit only stops a value that contains itself. */
const MAX_DEPTH = 200

const OPENINGS = {
  S: tokenOf('{"S":'),
  N: tokenOf('{"N":'),
  B: tokenOf('{"B":'),
  SS: tokenOf('{"SS":['),
  NS: tokenOf('{"NS":['),
  BS: tokenOf('{"BS":['),
  M: tokenOf('{"M":{'),
  L: tokenOf('{"L":['),
  BOOL: tokenOf('{"BOOL":'),
  NULL: tokenOf('{"NULL":'),
}
const TRUE = tokenOf('true')
const FALSE = tokenOf('false')
const END_OF_VALUE = tokenOf('},')

const writer = new ItemWriter()
/** The names and positions that lead to the value being written. Only an error spells them out. */
const steps: (string | number)[] = []

/** An attribute that is `undefined` is left out. */
export function fromPlain(item: object): Change {
  writer.begin()
  writeMembers(item, 0)
  return readItemWithOffsets(new Scanner(writer.finish()))
}

export function isPlainItem(value: unknown): value is object {
  if (!isItem(value)) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null || value instanceof Map
}

function writeMembers(given: object, depth: number): void {
  const members = (given instanceof Map ? objectOf(given, depth) : given) as Record<string, unknown>
  // V8 reads members fastest in just this form of loop.
  for (const name in members) {
    const value = Object.prototype.hasOwnProperty.call(members, name) ? members[name] : undefined
    if (value === undefined) continue
    steps[depth] = name
    writer.string(name)
    writer.byte(COLON)
    writeValue(value, depth + 1)
  }
}

function objectOf(map: ReadonlyMap<unknown, unknown>, depth: number): object {
  const object = Object.fromEntries(map) as object
  if (Object.keys(object).length === map.size) return object
  throw new Error(
    `it returned a Map at ${pathTo(depth) || 'the top'} with keys that are equal as strings, or are symbols`,
  )
}

function writeValue(value: unknown, depth: number): void {
  if (depth > MAX_DEPTH) throw new Error('it returned a value that is nested without end')
  if (typeof value === 'string') {
    writer.token(OPENINGS.S)
    writer.string(value)
  } else if (value instanceof NumberValue) {
    writeNumber(value, depth)
  } else if (typeof value === 'boolean' || value === null) {
    writer.token(value === null ? OPENINGS.NULL : OPENINGS.BOOL)
    writer.token(value === false ? FALSE : TRUE)
  } else if (Array.isArray(value)) {
    writer.token(OPENINGS.L)
    for (let index = 0; index < value.length; index++) {
      steps[depth] = index
      writeValue(value[index], depth + 1)
    }
    writer.close(CLOSE_ARRAY)
  } else if (isPlainItem(value)) {
    writer.token(OPENINGS.M)
    writeMembers(value, depth)
    writer.close(CLOSE_OBJECT)
  } else if (value instanceof Set) {
    writeSet(value, depth)
  } else if (value instanceof Uint8Array) {
    writer.token(OPENINGS.B)
    writer.string(base64Of(value))
  } else {
    writeNumber(value, depth)
  }
  writer.token(END_OF_VALUE)
}

function writeNumber(value: unknown, depth: number): void {
  writer.token(OPENINGS.N)
  writer.string(digitsOf(value, depth))
}

/** A Set compares objects by identity, so it can hold duplicates, which DynamoDB refuses. */
function writeSet(set: ReadonlySet<unknown>, depth: number): void {
  const members = [...set]
  const type = setTypeOf(members[0])
  if (!type || members.length === 0 || members.some((member) => setTypeOf(member) !== type)) {
    throw new Error(
      `it returned a set at ${pathTo(depth)} that is empty, or not all strings, numbers or binary`,
    )
  }
  let texts = members as Iterable<string>
  if (type === 'BS') texts = new Set((members as Uint8Array[]).map(base64Of))
  if (type === 'NS') {
    const numbers = members.map((member) => digitsOf(member, depth))
    texts = new Map(numbers.map((digits) => [plainNumber(digits), digits])).values()
  }
  writer.token(OPENINGS[type])
  for (const text of texts) {
    writer.string(text)
    writer.byte(COMMA)
  }
  writer.close(CLOSE_ARRAY)
}

function setTypeOf(member: unknown): 'SS' | 'NS' | 'BS' | undefined {
  if (typeof member === 'string') return 'SS'
  if (member instanceof Uint8Array) return 'BS'
  if (typeof member === 'number' || typeof member === 'bigint') return 'NS'
  return isItem(member) && !isPlainItem(member) && 'toAttributeValue' in member ? 'NS' : undefined
}

function base64Of(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('base64')
}

/** A number is the last thing that a value can be, so this throws for any other. */
function digitsOf(value: unknown, depth: number): string {
  if (typeof value === 'bigint') return String(value)
  if (typeof value === 'number') {
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return String(value)
    throw new Error(
      `it returned a number at ${pathTo(depth)} that JavaScript cannot hold exactly. Use a NumberValue or a bigint`,
    )
  }
  // `instanceof` would miss a NumberValue from the transform's own copy of the SDK.
  const digits: unknown = (value as Partial<NumberValue> | undefined)?.toAttributeValue?.().N
  if (digits === undefined)
    throw new Error(`it returned a value at ${pathTo(depth)} that has no DynamoDB type`)
  if (typeof digits === 'string' && isDecimal(digits)) return digits
  throw new Error(`it returned a NumberValue at ${pathTo(depth)} that is not a number`)
}

function pathTo(depth: number): string {
  const spelt = (step: string | number, index: number): string =>
    typeof step === 'number' ? `[${step}]` : index === 0 ? step : `.${step}`
  return steps.slice(0, depth).map(spelt).join('')
}
