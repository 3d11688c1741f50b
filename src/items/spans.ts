import type { Change } from './change.js'
import { END_OF_ITEM, OffsetTable } from './offsets.js'
import { CLOSE_OBJECT, COLON, OPEN_OBJECT, Scanner } from './scanner.js'
import { measureValue } from './size.js'

const STRING_OPENING = Buffer.from('{"S":"')

/** The byte range of one wanted attribute in its item, or of a run of other attributes. */
export interface Span {
  /** Set only for a wanted attribute. Other names are never decoded. */
  readonly name: string | undefined
  readonly start: number
  readonly nameEnd: number
  readonly valueStart: number
  end: number
  /** The billed sizes of the name, and of the rest of the span. */
  readonly nameSize: number
  valueSize: number
}

/** Finds the wanted top-level attributes in items, by comparing bytes. */
export class AttributeFinder {
  readonly #byLength: { readonly name: string; readonly bytes: Buffer }[][] = []

  constructor(wanted: Iterable<string>) {
    for (const name of new Set(wanted)) {
      const bytes = Buffer.from(name)
      ;(this.#byLength[bytes.length] ??= []).push({ name, bytes })
    }
  }

  /** Uses the change's recorded offsets if it has them, and otherwise scans the item. */
  spansOf({ bytes, offsets, firstOffset = 0 }: Change): Span[] {
    if (!offsets) {
      OffsetTable.startRecording()
      return this.scan(bytes)
    }
    const { starts, sizesBefore, nameSizes } = offsets
    const base = (starts[firstOffset] ?? 0) - 1
    const spans: Span[] = []
    let run: Span | undefined
    for (let entry = firstOffset; nameSizes[entry] !== END_OF_ITEM; entry++) {
      const nameSize = nameSizes[entry] ?? 0
      const start = (starts[entry] ?? 0) - base
      const end = (starts[entry + 1] ?? 0) - base - 1
      const nameEnd = start + nameSize + 2
      const size = (sizesBefore[entry + 1] ?? 0) - (sizesBefore[entry] ?? 0)
      const name = this.#nameAt(bytes, start, nameEnd, nameSize)
      if (run && name === undefined) {
        run.end = end
        run.valueSize += size
        continue
      }
      const valueSize = size - nameSize
      const span = { name, start, nameEnd, valueStart: nameEnd + 1, end, nameSize, valueSize }
      spans.push(span)
      run = name === undefined ? span : undefined
    }
    return spans
  }

  /** Stops early once it has found `enough` of the wanted attributes. */
  scan(item: Buffer, enough = Infinity): Span[] {
    const scanner = new Scanner(item)
    const spans: Span[] = []
    if (!scanner.enter(OPEN_OBJECT, CLOSE_OBJECT)) return spans
    let run: Span | undefined
    do {
      const span = this.#readMember(scanner)
      if (run && span.name === undefined) {
        run.end = span.end
        run.valueSize += span.nameSize + span.valueSize
        continue
      }
      spans.push(span)
      run = span.name === undefined ? span : undefined
      if (span.name !== undefined) enough--
    } while (enough > 0 && scanner.more(CLOSE_OBJECT))
    return spans
  }

  #readMember(scanner: Scanner): Span {
    scanner.peek()
    const start = scanner.at
    const nameSize = scanner.skipString()
    const nameEnd = scanner.at
    const name = this.#nameAt(scanner.bytes, start, nameEnd, nameSize)
    scanner.expect(COLON)
    const valueStart = scanner.at
    const valueSize = measureValue(scanner)
    return { name, start, nameEnd, valueStart, end: scanner.at, nameSize, valueSize }
  }

  #nameAt(item: Buffer, start: number, end: number, size: number): string | undefined {
    const candidates = this.#byLength[size]
    if (!candidates) return undefined
    if (end - start - 2 !== size) {
      const decoded = new Scanner(item.subarray(start, end)).readString()
      return candidates.find(({ name }) => name === decoded)?.name
    }
    for (const { name, bytes } of candidates) if (startsWith(item, start + 1, bytes)) return name
    return undefined
  }
}

/** Of attributes with one name, the last counts. */
export function spanOf(spans: readonly Span[], name: string): Span | undefined {
  for (let at = spans.length - 1; at >= 0; at--) if (spans[at]?.name === name) return spans[at]
  return undefined
}

export function valueOf(item: Buffer, spans: readonly Span[], name: string): Buffer | undefined {
  const span = spanOf(spans, name)
  return span && item.subarray(span.valueStart, span.end)
}

/** An escape, whitespace or a second type would make the value longer than it is billed. */
export function isUnescapedString(item: Buffer, { valueStart, end, valueSize }: Span): boolean {
  const length = STRING_OPENING.length + valueSize + '"}'.length
  return end - valueStart === length && startsWith(item, valueStart, STRING_OPENING)
}

export function startsWith(bytes: Buffer, at: number, prefix: Buffer): boolean {
  for (let i = 0; i < prefix.length; i++) if (bytes[at + i] !== prefix[i]) return false
  return true
}
