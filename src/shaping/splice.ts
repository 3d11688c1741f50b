import { typed } from '../items/canonical.js'
import type { Change } from '../items/change.js'
import { CLOSE_OBJECT, COMMA, Scanner } from '../items/scanner.js'
import { measureValue } from '../items/size.js'
import type { Span } from '../items/spans.js'
import { ItemWriter, tokenOf } from './item-writer.js'

/** A piece of JSON that is the same for every item, and the size that it is billed. */
export interface JsonFragment {
  readonly json: Buffer
  readonly size: number
}

/** An attribute's new name. */
export interface NewName extends JsonFragment {
  readonly name: string
}

type NewNames = ReadonlyMap<string | undefined, NewName>

const STRING_OPENING = tokenOf('{"S":')
const writer = new ItemWriter()

/**
 * Builds a change from spans of another, which are copied as bytes, and from new attributes. Those are
 * added piece by piece, and each must end with `endAttribute`. Only the newest splicer may be used.
 */
export class ItemSplicer {
  readonly #kind: Change['kind']
  /** The writer holds a gap, the original item from this offset on, and then the new attributes. */
  readonly #originalStart: number
  readonly #addedStart: number
  #addedSize = 0

  /** `growth` is how much longer the new names are. It keeps one from overwriting a span that has yet to move. */
  constructor({ kind, bytes }: Change, growth = 0) {
    this.#kind = kind
    this.#originalStart = growth
    writer.beginWithCopy(bytes, growth)
    this.#addedStart = writer.length
  }

  addFragment({ json, size }: JsonFragment): void {
    writer.bytes(json)
    this.#addedSize += size
  }

  /** Adds a range of the original item, which is billed as `size`. */
  addRange(start: number, end: number, size: number): void {
    writer.repeat(this.#originalStart + start, this.#originalStart + end)
    this.#addedSize += size
  }

  /** Adds a value in DynamoDB's JSON. */
  addValue(value: unknown): void {
    const { type, content } = typed(value) ?? {}
    if (type === 'S' && typeof content === 'string') this.#addString(content)
    else this.#addedSize += measureValue(new Scanner(writer.json(JSON.stringify(value))))
  }

  /** Adds the first characters of a text that JSON need not escape, as part of a string. */
  addAscii(text: string, length: number): void {
    writer.ascii(text, length)
    this.#addedSize += length
  }

  #addString(text: string): void {
    writer.token(STRING_OPENING)
    this.#addedSize += writer.string(text)
    writer.byte(CLOSE_OBJECT)
  }

  endAttribute(): void {
    writer.byte(COMMA)
  }

  /** The change has the kept spans of the original, and then the new attributes. `newNames` must fit the `growth`. */
  finish(spans: readonly Span[], isKept: (span: Span) => boolean, newNames?: NewNames): Change {
    const end = writer.length
    let size = this.#addedSize
    writer.begin()
    for (const span of spans) {
      if (!isKept(span)) continue
      const newName = newNames?.get(span.name)
      size += (newName?.size ?? span.nameSize) + span.valueSize
      if (newName) writer.bytes(newName.json)
      writer.repeat(
        this.#originalStart + (newName ? span.nameEnd : span.start),
        this.#originalStart + span.end,
      )
      writer.byte(COMMA)
    }
    writer.repeat(this.#addedStart, end)
    return { kind: this.#kind, bytes: writer.finish(), size }
  }
}

/** A change with only these spans, some of them renamed. */
export function spliced(change: Change, spans: readonly Span[], newNames: NewNames): Change {
  let growth = 0
  for (const { name, start, nameEnd } of spans) {
    const newName = newNames.get(name)
    if (newName) growth += Math.max(0, newName.json.length - (nameEnd - start))
  }
  return new ItemSplicer(change, growth).finish(spans, () => true, newNames)
}
