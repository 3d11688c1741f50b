// Masks one top-level attribute. Where its rules lead to one nested member, the rest is copied as bytes.
import { parseValueText } from '../items/attributes.js'
import { MemberFinder, type ValueRange } from '../items/map-member.js'
import { Scanner } from '../items/scanner.js'
import { measureValue } from '../items/size.js'
import { startsWith, type Span } from '../items/spans.js'
import { HASH_DIGITS, type Mask } from './mask.js'
import type { ItemSplicer } from './splice.js'

const STRING_OPENING = { json: Buffer.from('{"S":"'), size: 0 }
const STRING_CLOSING = '"}'
const EMPTY_STRING_BYTES = STRING_OPENING.json.length + STRING_CLOSING.length
const QUOTE = 0x22
const BACKSLASH = 0x5c

/** Adds the masked attribute to the splicer. It throws an `UnmaskableValue` as the mask does. */
type AttributeMasker = (splicer: ItemSplicer, item: Buffer, span: Span) => void

export function attributeMaskerOf(mask: Mask, name: string): AttributeMasker {
  const { names, apply, hashSuffix } = mask.innermost(name)
  const afterHash =
    hashSuffix === undefined
      ? undefined
      : { json: Buffer.from(hashSuffix + STRING_CLOSING), size: hashSuffix.length }
  const finders = names.map((member) => new MemberFinder(member))
  return (splicer, item, span) => {
    let member: ValueRange | undefined = span
    for (const finder of finders) member &&= finder.soleMemberOf(item, member)
    // Without such a member, the whole attribute is parsed and masked.
    const { valueStart, end } = member ?? span
    let originalSize: number
    splicer.addRange(span.start, valueStart, span.nameSize)
    if (member && afterHash && isPlainAsciiString(item, member)) {
      originalSize = end - valueStart - EMPTY_STRING_BYTES
      splicer.addFragment(STRING_OPENING)
      splicer.addAscii(mask.secret.hmac.hexOfRange(item, valueStart, end), HASH_DIGITS)
      splicer.addFragment(afterHash)
    } else {
      const json = item.subarray(valueStart, end)
      originalSize = end === span.end ? span.valueSize : measureValue(new Scanner(json))
      const value = parseValueText(json.toString())
      splicer.addValue(member ? apply(value) : mask.apply(name, value))
    }
    splicer.addRange(end, span.end, span.valueSize - originalSize)
    splicer.endAttribute()
  }
}

/** A string of printable ASCII with no escape is spelt canonically. Other bytes could be invalid in JSON or in UTF-8. */
function isPlainAsciiString(item: Buffer, { valueStart, end }: ValueRange): boolean {
  if (!startsWith(item, valueStart, STRING_OPENING.json)) return false
  for (let at = valueStart + STRING_OPENING.json.length; at < end - STRING_CLOSING.length; at++) {
    const byte = item[at] as number
    if (byte < 0x20 || byte > 0x7f || byte === QUOTE || byte === BACKSLASH) return false
  }
  return true
}
