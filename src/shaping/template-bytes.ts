// Fills a template by copying bytes. That works for strings with no escape, and for plain integers.
import { QUOTE } from '../items/scanner.js'
import { isUnescapedString, spanOf, startsWith, type Span } from '../items/spans.js'
import type { JsonFragment, ItemSplicer } from './splice.js'
import { soleAttributeOf, type Template } from './template.js'

const NUMBER_OPENING = Buffer.from('{"N":"')
const OPENING_BYTES = NUMBER_OPENING.length
const CLOSING_BYTES = '"}'.length
const ZERO = 0x30
const NINE = 0x39
const PADDINGS: JsonFragment[] = []

/** Adds the attribute to the splicer. If a value has to be parsed, it adds nothing and returns false. */
type BytesFiller = (splicer: ItemSplicer, item: Buffer, spans: readonly Span[]) => boolean

export function bytesFillerOf(name: string, template: Template): BytesFiller {
  const { texts, placeholders } = template
  const keepsType = soleAttributeOf(template) !== undefined
  const fragments = texts.map((text, index): JsonFragment => {
    const opening = index === 0 ? `${JSON.stringify(name)}:{"S":"` : ''
    const closing = index === texts.length - 1 ? '"}' : ''
    return {
      json: Buffer.from(opening + JSON.stringify(text).slice(1, -1) + closing),
      size: Buffer.byteLength(text) + (index === 0 ? Buffer.byteLength(name) : 0),
    }
  })

  return (splicer, item, spans) => {
    const values: Span[] = []
    for (const { attribute, width } of placeholders) {
      const span = spanOf(spans, attribute)
      if (!span) return false
      const isText = !width && isUnescapedString(item, span)
      if (!isText && (keepsType || !isPlainInteger(item, span, width))) return false
      values.push(span)
    }
    let index = 0
    for (const span of values) {
      const length = textLengthOf(span)
      const zeros = (placeholders[index]?.width ?? 0) - length
      splicer.addFragment(fragments[index++] as JsonFragment)
      if (zeros > 0) splicer.addFragment(paddingOf(zeros))
      splicer.addRange(span.valueStart + OPENING_BYTES, span.end - CLOSING_BYTES, length)
    }
    splicer.addFragment(fragments[index] as JsonFragment)
    splicer.endAttribute()
    return true
  }
}

function textLengthOf({ valueStart, end }: Span): number {
  return end - valueStart - OPENING_BYTES - CLOSING_BYTES
}

function isPlainInteger(item: Buffer, span: Span, maxDigits = Infinity): boolean {
  const first = span.valueStart + OPENING_BYTES
  let at = first
  while ((item[at] ?? 0) >= ZERO && (item[at] ?? 0) <= NINE) at++
  const digits = at - first
  const isAllDigits = item[at] === QUOTE && digits === textLengthOf(span)
  const fits = digits > 0 && digits <= maxDigits && item[first] !== ZERO
  return isAllDigits && fits && startsWith(item, span.valueStart, NUMBER_OPENING)
}

function paddingOf(zeros: number): JsonFragment {
  return (PADDINGS[zeros] ??= { json: Buffer.alloc(zeros, ZERO), size: zeros })
}
