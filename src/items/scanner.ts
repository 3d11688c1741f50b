export const QUOTE = 0x22
export const OPEN_OBJECT = 0x7b
export const CLOSE_OBJECT = 0x7d
export const OPEN_ARRAY = 0x5b
export const CLOSE_ARRAY = 0x5d
export const COLON = 0x3a
export const COMMA = 0x2c
const BACKSLASH = 0x5c
const SPACE = 0x20
const LETTER_U = 0x75
const END = -1

/** Far above DynamoDB's 32 levels, and far below the stack's limit. */
const MAX_DEPTH = 512
/** Past this length a native search beats a loop. */
const SHORT_STRING = 96
const LOW_BITS = 0x01010101
const TOP_BITS = 0x80808080 | 0
const FOUR_QUOTES = QUOTE * LOW_BITS
const FOUR_BACKSLASHES = BACKSLASH * LOW_BITS
const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/
const CODE_UNIT = /^[\da-f]{4}$/i
const ESCAPED = new Set<number | undefined>(Buffer.from('"\\/bfnrt'))

/**
 * Up to four characters as one integer, so that they can be compared in one step. Each hot loop keeps
 * its own such constants, since V8 reads an imported one anew each time.
 */
export const wordOf = (text: string): number => Buffer.from(text).readIntLE(0, text.length)

export class MalformedJson extends Error {
  override readonly name = 'MalformedJson'

  /** `isAtEnd` says that the text ended too soon, so that more of it might have been well formed. */
  constructor(
    readonly problem: string,
    at: number,
    readonly isAtEnd: boolean,
  ) {
    super(`malformed JSON at byte ${at}: ${problem}`)
  }
}

/** Is told the names in an item and in its maps, as `measureItem` passes them. */
export interface NameObserver {
  /** It is called again if the item has to be read a second time. */
  beginItem(): void
  beginMap(depth: number, at: number): void
  /** `start` and `end` enclose a name that has no escape. `depth` is that of its map. */
  add(scanner: Scanner, depth: number, start: number, end: number): void
  addEscaped(): void
}

/** Walks JSON text without building its values, so that ranges of it can be passed on as bytes. */
export class Scanner {
  at = 0
  /** How many containers are open. */
  depth = 0
  /** Whether `measureItem` has met a value that is JSON, but not one of DynamoDB's typed values. */
  isUntyped = false
  names: NameObserver | undefined = undefined
  #nextBackslash = -1
  #searchedFrom = 0

  /** The same bytes, to be read four at a time, at any offset up to `lastWord`. */
  readonly words: DataView
  readonly lastWord: number

  constructor(readonly bytes: Buffer) {
    this.words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    this.lastWord = bytes.length - 4
  }

  /** Begins a new value, whatever became of the last. */
  restartAt(at: number, depth = 0): void {
    this.at = at
    this.depth = depth
    this.isUntyped = false
  }

  /** Moves to the next token and returns its first byte. */
  peek(): number {
    let byte = this.bytes[this.at] ?? END
    while (byte <= SPACE && isWhitespace(byte)) byte = this.bytes[++this.at] ?? END
    return byte
  }

  expect(byte: number): void {
    if (this.bytes[this.at] !== byte && this.peek() !== byte)
      this.fail(`expected ${String.fromCharCode(byte)}`)
    this.at++
  }

  expectEnd(): void {
    if (this.peek() !== END) this.fail('expected the end')
  }

  /** Opens an object or an array, and says whether it has a first member. */
  enter(open: number, close: number): boolean {
    this.expect(open)
    if (this.peek() === close) {
      this.at++
      return false
    }
    if (++this.depth > MAX_DEPTH) this.fail(`nested over ${MAX_DEPTH} levels deep`)
    return true
  }

  /** After a member: says whether another follows, and closes the container if none does. */
  more(close: number): boolean {
    let byte = this.bytes[this.at]
    if (byte !== COMMA && byte !== close) byte = this.#separator(close)
    this.at++
    if (byte === close) this.depth--
    return byte === COMMA
  }

  /** Calls `visit` at each member's value, which it must consume. */
  eachMember(visit: (name: string) => void): void {
    if (!this.enter(OPEN_OBJECT, CLOSE_OBJECT)) return
    do {
      const name = this.readString()
      this.expect(COLON)
      visit(name)
    } while (this.more(CLOSE_OBJECT))
  }

  /** Calls `visit` at each element, which it must consume. */
  eachElement(visit: () => void): void {
    if (!this.enter(OPEN_ARRAY, CLOSE_ARRAY)) return
    do visit()
    while (this.more(CLOSE_ARRAY))
  }

  /** Skips a string and returns the length of its content in UTF-8 bytes, escapes decoded. */
  skipString(): number {
    this.expect(QUOTE)
    const start = this.at
    const end = this.#plainTextEnd(start)
    if (this.bytes[end] !== QUOTE) return end - start + this.skipRestOfString(end)
    this.at = end + 1
    return end - start
  }

  /** Goes on from a place in a string that is not inside an escape, and returns the length of that rest. */
  skipRestOfString(from: number): number {
    const { bytes } = this
    let length = 0
    let quote = -1
    for (let at = from; ;) {
      while (bytes[at] === BACKSLASH) {
        const isUnicode = bytes[at + 1] === LETTER_U
        const digits = isUnicode ? bytes.toString('latin1', at + 2, at + 6) : ''
        if (!(isUnicode ? CODE_UNIT.test(digits) : ESCAPED.has(bytes[at + 1]))) {
          this.fail('invalid escape', at + (isUnicode ? 6 : 2) > bytes.length)
        }
        length += isUnicode ? utf8Length(digits) : 1
        at += isUnicode ? 6 : 2
      }
      if (quote < at) quote = bytes.indexOf(QUOTE, at)
      if (quote < 0) this.fail('unterminated string', true)
      const backslash = this.backslashFrom(at)
      if (quote < backslash) {
        this.at = quote + 1
        return length + quote - at
      }
      length += backslash - at
      at = backslash
    }
  }

  /** Gives the length of the bytes if there is none. That is usual, and slow to find, so the result is cached. */
  backslashFrom(at: number): number {
    if (this.#nextBackslash < at || at < this.#searchedFrom) {
      this.#searchedFrom = at
      const found = this.bytes.indexOf(BACKSLASH, at)
      this.#nextBackslash = found < 0 ? this.bytes.length : found
    }
    return this.#nextBackslash
  }

  readString(): string {
    this.peek()
    const start = this.at
    const escapeFree = this.skipString() === this.at - start - 2
    return escapeFree
      ? this.bytes.toString('utf8', start + 1, this.at - 1)
      : (this.#parse(this.bytes.subarray(start, this.at)) as string)
  }

  skipValue(): void {
    const byte = this.peek()
    if (byte === QUOTE) this.skipString()
    else if (byte === OPEN_OBJECT) this.#skipObject()
    else if (byte === OPEN_ARRAY) this.eachElement(() => this.skipValue())
    else this.#skipLiteral()
  }

  /** The next value's own bytes. */
  takeValue(): Buffer {
    this.peek()
    const start = this.at
    this.skipValue()
    return this.bytes.subarray(start, this.at)
  }

  /** Use this only for a reply's own fields. An item's numbers could lose digits. */
  parseValue(): unknown {
    return this.#parse(this.takeValue())
  }

  fail(problem: string, isAtEnd = this.at >= this.bytes.length): never {
    throw new MalformedJson(problem, this.at, isAtEnd)
  }

  /** Reads four bytes at a time up to a quote or a backslash. It gives up early on a long string. */
  #plainTextEnd(at: number): number {
    const { words } = this
    for (const limit = Math.min(at + SHORT_STRING, this.lastWord); at <= limit; at += 4) {
      const word = words.getInt32(at, true)
      const quotes = word ^ FOUR_QUOTES
      const backslashes = word ^ FOUR_BACKSLASHES
      // A matching byte is now zero, so subtracting 1 sets its top bit.
      const found = ((quotes - LOW_BITS) | (backslashes - LOW_BITS)) & ~word & TOP_BITS
      if (found !== 0) return at + ((31 - Math.clz32(found ^ ((found - 1) | 0))) >> 3)
    }
    return at
  }

  #separator(close: number): number {
    const byte = this.peek()
    if (byte !== COMMA && byte !== close) this.fail(`expected , or ${String.fromCharCode(close)}`)
    return byte
  }

  #parse(json: Buffer): unknown {
    try {
      return JSON.parse(json.toString())
    } catch {
      return this.fail('invalid string')
    }
  }

  #skipObject(): void {
    if (!this.enter(OPEN_OBJECT, CLOSE_OBJECT)) return
    do {
      this.skipString()
      this.expect(COLON)
      this.skipValue()
    } while (this.more(CLOSE_OBJECT))
  }

  #skipLiteral(): void {
    const start = this.at
    while (!endsLiteral(this.bytes[this.at] ?? END)) this.at++
    if (!LITERAL.test(this.bytes.toString('latin1', start, this.at))) this.fail('expected a value')
  }
}

function isWhitespace(byte: number): boolean {
  return byte === SPACE || byte === 0x0a || byte === 0x0d || byte === 0x09
}

function endsLiteral(byte: number): boolean {
  return byte <= SPACE || byte === COMMA || byte === CLOSE_OBJECT || byte === CLOSE_ARRAY
}

function utf8Length(hexCodeUnit: string): number {
  const unit = Number.parseInt(hexCodeUnit, 16)
  const isSurrogate = unit >= 0xd800 && unit <= 0xdfff
  return unit < 0x80 ? 1 : unit < 0x800 || isSurrogate ? 2 : 3
}
