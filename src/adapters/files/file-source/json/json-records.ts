import { readChange, readItemWithOffsets, type Change } from '../../../../items/change.js'
import { NameHashes, repeatedNameIn } from '../../../../items/repeated-names.js'
import {
  CLOSE_OBJECT,
  COLON,
  COMMA,
  MalformedJson,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  type Scanner,
} from '../../../../items/scanner.js'
import { ATTRIBUTE_TYPES } from '../../../../items/types.js'
import type { FileRecord, FormatOptions } from '../format.js'
import { END, NEWLINE, type JsonStream, type PausableRead } from './json-stream.js'
import { hasTwice, PlainItems, RAW_CONTROL_CHARACTER } from './plain-item.js'

/** A record's change, or why it has none. */
type ChangeOrProblem = Change | string

type Form = 'typed' | 'plain'

const MAX_GROUP = 4096
const BACKSLASH = 0x5c
const SPACE = 0x20
const ITEM = Buffer.from('"Item"')
const WITHIN_LINE = [SPACE, 0x09, 0x0d, COMMA]
/** The last is the first byte of a byte order mark. */
const AFTER_RECORD = [NEWLINE, END, OPEN_OBJECT, OPEN_ARRAY, 0xef]
const NOT_AN_OBJECT = 'it is not a JSON object'
const NOT_TYPED =
  'the file holds DynamoDB JSON, but a value in this record is not of a form such as {"S":"text"}'
const NAMES = new NameHashes()

/** Reads the single records of one JSON file, typed or plain, and collects them. */
export class JsonRecords {
  /** Settled by the first record that has the key attribute. */
  form?: Form
  readonly #collected: FileRecord[] = []
  readonly #plain: PlainItems
  #hasLines = false

  constructor(
    private readonly stream: JsonStream,
    private readonly options: FormatOptions,
  ) {
    const { types, keys = [], format } = options
    const binaryKeys = keys.flatMap(({ name, type }) =>
      type === 'B' ? [[name, type] as const] : [],
    )
    this.#plain = new PlainItems(new Map([...binaryKeys, ...types]))
    if (keys.length === 0 && format) this.form = format === 'json' ? 'plain' : 'typed'
  }

  takeCollected(): FileRecord[] {
    return this.#collected.splice(0)
  }

  /** Reads a value within an array. After a syntax error there, the next record cannot be found. */
  *readElement(parse = this.#parseItem): PausableRead {
    const parsed = yield* this.stream.look(parse)
    if (parsed instanceof MalformedJson) throw this.stream.malformed(parsed)
    if (this.#collect(parsed)) yield
  }

  /** Reads an element of the input to BatchWriteItem. */
  readRequest(): PausableRead {
    return this.readElement((scanner) => {
      const found: ChangeOrProblem[] = []
      const readMember = (wanted: string, kind: Change['kind']): void =>
        scanner.eachMember((name) => {
          if (name === wanted) found.push(this.#parseAttributes(scanner, kind))
          else scanner.skipValue()
        })
      scanner.eachMember((name) => {
        if (name === 'PutRequest') readMember('Item', 'put')
        else if (name === 'DeleteRequest') readMember('Key', 'delete')
        else scanner.skipValue()
      })
      const [first, second] = found
      return first && !second ? first : 'it is not one PutRequest or one DeleteRequest'
    })
  }

  /** Reads the whole and well-formed lines at hand, which spares most lines the cost of `readTopLevel`. */
  *readLinesAtHand(): PausableRead {
    while (this.#hasLines) {
      const parsed = this.stream.lookAtHand(this.#parseWholeLine)
      if (parsed === undefined) return
      if (this.#collect(parsed)) yield
    }
  }

  /** Reads a value outside any array. If records have a line each, a syntax error costs only its line. */
  *readTopLevel(): PausableRead {
    const { stream } = this
    const parsed = yield* stream.look(this.#parseWholeLine)
    if (!(parsed instanceof MalformedJson)) {
      const { line } = stream
      const isFull = this.#collect(parsed)
      this.#hasLines ||= stream.line === line
      if (isFull) yield
      return
    }
    const error = stream.malformed(parsed)
    const [start, failedAt] = [stream.position, stream.scannerPosition]
    const text = (yield* stream.takeLine()).toString().trimEnd()
    const isLine = failedAt.line === start.line && failedAt.column <= stream.column
    const at = isLine ? failedAt : stream.position
    const next = yield* stream.peek()
    const isBeforeRecord = next === END || (next === OPEN_OBJECT && stream.column === 1)
    if (text === '{' || !(this.#hasLines || isBeforeRecord)) throw error
    const problem = `malformed JSON: ${isLine ? parsed.problem : 'the line ends within the record'}`
    if (this.#collected.push({ ...at, problem, text }) >= MAX_GROUP) yield
  }

  /** Moves past the record that was just parsed. Returns whether the group is full. */
  #collect(parsed: ChangeOrProblem): boolean {
    const { stream } = this
    const { line, column, scanner } = stream
    if (typeof parsed !== 'string' && this.form === 'typed' && !stream.isOneLine(scanner.at)) {
      const bytes = withoutWhitespace(parsed.bytes)
      parsed = bytes ? { kind: parsed.kind, bytes, size: parsed.size } : RAW_CONTROL_CHARACTER
    }
    const record =
      typeof parsed === 'string'
        ? {
            line,
            column,
            problem: parsed,
            text: scanner.bytes.toString('utf8', stream.at, scanner.at),
          }
        : { line, column, change: parsed, offset: stream.offsetOf(parsed.bytes) }
    stream.moveTo(scanner.at)
    return this.#collected.push(record) >= MAX_GROUP
  }

  /** A stray bracket ends an object early, and then the rest of its line shows that it is not whole. */
  readonly #parseWholeLine = (scanner: Scanner): ChangeOrProblem => {
    if (scanner.peek() !== OPEN_OBJECT) scanner.fail('expected {', false)
    const parsed = this.#parseItem(scanner)
    while (WITHIN_LINE.includes(scanner.bytes[scanner.at] ?? END)) scanner.at++
    if (!AFTER_RECORD.includes(scanner.bytes[scanner.at] ?? END)) scanner.fail('expected the end')
    return parsed
  }

  /** An item may be bare, or wrapped as `{"Item":…}`. It may also have an attribute of that name. */
  readonly #parseItem = (scanner: Scanner): ChangeOrProblem => {
    const start = scanner.at
    if (entersWrapper(scanner)) {
      const { form } = this
      const parsed = this.#parseAttributes(scanner, 'put')
      if (!scanner.more(CLOSE_OBJECT)) return parsed
      this.form = form
    }
    scanner.restartAt(start)
    return this.#parseAttributes(scanner, 'put')
  }

  #parseAttributes(scanner: Scanner, kind: Change['kind']): ChangeOrProblem {
    if (scanner.peek() !== OPEN_OBJECT) {
      scanner.skipValue()
      return NOT_AN_OBJECT
    }
    this.form ??= this.#formOf(scanner)
    return this.form === 'typed' ? parseTyped(scanner, kind) : this.#plain.read(scanner, kind)
  }

  /** A key cannot be a map, so an object there is a typed value. Without a key, all values must be. */
  #formOf(scanner: Scanner): Form | undefined {
    const { at, depth } = scanner
    const key = this.options.keys?.[0]?.name
    let form: Form | undefined
    if (key === undefined) {
      const parsed = parseTyped(scanner, 'put')
      scanner.restartAt(at, depth)
      if (parsed === NOT_TYPED) form = hasTypeInEveryValue(scanner) ? 'typed' : 'plain'
      else if (typeof parsed === 'string' || parsed.size > 0) form = 'typed'
    } else {
      scanner.eachMember((name) => {
        if (name === key) form = scanner.peek() === OPEN_OBJECT ? 'typed' : 'plain'
        scanner.skipValue()
      })
    }
    scanner.restartAt(at, depth)
    return form
  }
}

function parseTyped(scanner: Scanner, kind: Change['kind']): ChangeOrProblem {
  const { at, depth } = scanner
  scanner.restartAt(at, depth)
  scanner.names = NAMES
  try {
    // The offsets let the key be found without a second scan.
    const change = kind === 'put' ? readItemWithOffsets(scanner) : readChange(scanner, kind)
    if (scanner.isUntyped) return NOT_TYPED
    const repeated = NAMES.mayRepeat ? repeatedNameIn(change.bytes) : undefined
    return repeated === undefined ? change : hasTwice(repeated)
  } catch (error) {
    if (!(error instanceof MalformedJson) || error.isAtEnd) throw error
    // It may be well-formed JSON all the same, such as a set of strings that holds a number.
    scanner.restartAt(at, depth)
    scanner.skipValue()
    return NOT_TYPED
  }
}

/** Such a record is DynamoDB JSON with a mistake, as in `{"n":{"N":5}}`. As plain JSON, every value would become a map. */
function hasTypeInEveryValue(scanner: Scanner): boolean {
  let areAllTyped = true
  scanner.eachMember(() => {
    const types: string[] = []
    if (scanner.peek() !== OPEN_OBJECT) scanner.skipValue()
    else
      scanner.eachMember((type) => {
        types.push(type)
        scanner.skipValue()
      })
    areAllTyped &&= types.length === 1 && ATTRIBUTE_TYPES.some((type) => type === types[0])
  })
  return areAllTyped
}

/** Moves to the object in `{"Item":{`, unless that is the typed value of a key named `Item`. */
function entersWrapper(scanner: Scanner): boolean {
  const { bytes } = scanner
  if (scanner.peek() !== OPEN_OBJECT || !scanner.enter(OPEN_OBJECT, CLOSE_OBJECT)) return false
  for (let n = 0; n < ITEM.length; n++) if (bytes[scanner.at++] !== ITEM[n]) return false
  scanner.expect(COLON)
  if (scanner.peek() !== OPEN_OBJECT) return false
  const { at, depth } = scanner
  let isKey = scanner.enter(OPEN_OBJECT, CLOSE_OBJECT) && bytes[scanner.at + 2] === QUOTE
  if ((isKey &&= ['S', 'N', 'B'].includes(scanner.readString()))) scanner.expect(COLON)
  isKey &&= scanner.peek() === QUOTE
  scanner.restartAt(at, depth)
  return !isKey
}

/** Returns nothing if a string holds a raw control character, which must not be dropped. */
function withoutWhitespace(json: Buffer): Buffer | undefined {
  const kept = Buffer.allocUnsafe(json.length)
  let length = 0
  let isInString = false
  for (let at = 0; at < json.length; at++) {
    const byte = json[at] ?? 0
    if (isInString && byte < SPACE) return undefined
    if (isInString || byte > SPACE) kept[length++] = byte
    if (byte === QUOTE) isInString = !isInString
    else if (byte === BACKSLASH) kept[length++] = json[++at] ?? 0
  }
  return kept.subarray(0, length)
}
