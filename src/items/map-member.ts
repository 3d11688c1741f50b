// Finds one member of a map by its bytes. That makes a masked copy 5% faster than a `Scanner` for each item does.
import { parseValueText } from './attributes.js'
import { startsWith, type Span } from './spans.js'

const QUOTE = 0x22
const BACKSLASH = 0x5c
const COLON = 0x3a
const OPEN_OBJECT = 0x7b
const CLOSE_OBJECT = 0x7d
const OPEN_ARRAY = 0x5b
const CLOSE_ARRAY = 0x5d
const MAP_OPENING = Buffer.from('{"M":{')
const MAP_CLOSING_BYTES = '}}'.length

export type ValueRange = Pick<Span, 'valueStart' | 'end'>

export class MemberFinder {
  readonly #bytes: Buffer

  constructor(private readonly name: string) {
    this.#bytes = Buffer.from(name)
  }

  /**
   * `value` must be well-formed JSON. Gives nothing unless `M` is its only type, it has the member
   * just once, and that member is an object.
   */
  soleMemberOf(item: Buffer, value: ValueRange): ValueRange | undefined {
    if (!startsWith(item, value.valueStart, MAP_OPENING)) return undefined
    const membersEnd = value.end - MAP_CLOSING_BYTES
    let valueStart = 0
    let end = 0
    let depth = 0
    let copies = 0
    let isWanted = false
    for (let at = value.valueStart + MAP_OPENING.length; at < membersEnd; at++) {
      const byte = item[at]
      if (byte === QUOTE) {
        const textStart = at + 1
        let hasEscape = false
        while (++at < membersEnd && item[at] !== QUOTE) {
          if (item[at] !== BACKSLASH) continue
          hasEscape = true
          at++
        }
        if (depth === 0) isWanted = this.#isName(item, textStart, at, hasEscape)
      } else if (byte === COLON) {
        if (depth === 0 && isWanted) copies++
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        if (depth++ === 0 && isWanted) valueStart = at
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
        // The map has ended early, so the value has a second type.
        if (--depth < 0) return undefined
        if (depth === 0 && isWanted) end = at + 1
      }
    }
    const isSole = copies === 1 && end > 0 && item[valueStart] === OPEN_OBJECT
    return isSole ? { valueStart, end } : undefined
  }

  #isName(item: Buffer, start: number, end: number, hasEscape: boolean): boolean {
    if (hasEscape) return parseValueText(item.toString('utf8', start - 1, end + 1)) === this.name
    return end - start === this.#bytes.length && startsWith(item, start, this.#bytes)
  }
}
