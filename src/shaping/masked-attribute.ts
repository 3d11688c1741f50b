// Masks one top-level attribute. Where its rules lead to one nested member, the rest is copied as bytes.
import { parseValueText } from '../items/attributes.js'
import { OPEN_OBJECT, Scanner } from '../items/scanner.js'
import { AttributeFinder, isUnescapedString, startsWith, type Span } from '../items/spans.js'
import { HASH_DIGITS, type Mask } from './mask.js'
import type { ItemSplicer } from './splice.js'

const MAP_OPENING = Buffer.from('{"M":')
const BEFORE_HASH = { json: Buffer.from('{"S":"'), size: 0 }

/** Adds the masked attribute to the splicer. It throws an `UnmaskableValue` as the mask does. */
type AttributeMasker = (splicer: ItemSplicer, item: Buffer, span: Span) => void

export function attributeMaskerOf(mask: Mask, name: string): AttributeMasker {
  const { names, apply, hashSuffix } = mask.innermost(name)
  const afterHash =
    hashSuffix === undefined
      ? undefined
      : { json: Buffer.from(`${hashSuffix}"}`), size: hashSuffix.length }
  const finders = names.map((member) => new AttributeFinder([member]))
  return (splicer, item, span) => {
    let member: Span | undefined = span
    for (const finder of finders) member &&= memberOf(item, member, finder)
    const { valueStart, end, valueSize } = member ?? span
    splicer.addRange(span.start, valueStart, span.nameSize)
    if (member && afterHash && isAsciiString(item, member)) {
      splicer.addFragment(BEFORE_HASH)
      splicer.addAscii(mask.secret.hmac.hexOfRange(item, valueStart, end), HASH_DIGITS)
      splicer.addFragment(afterHash)
    } else {
      const value = parseValueText(item.toString('utf8', valueStart, end))
      splicer.addValue(member ? apply(value) : mask.apply(name, value))
    }
    splicer.addRange(end, span.end, span.valueSize - valueSize)
    splicer.endAttribute()
  }
}

/** Such a string is spelt canonically. Other bytes could be invalid in JSON or in UTF-8. */
function isAsciiString(item: Buffer, span: Span): boolean {
  if (!isUnescapedString(item, span)) return false
  for (let at = span.valueStart; at < span.end; at++) {
    const byte = item[at] as number
    if (byte < 0x20 || byte > 0x7f) return false
  }
  return true
}

/** Gives nothing if the value is no map, has a second type or repeats the member, since a copy would stay unmasked. */
function memberOf(item: Buffer, value: Span, finder: AttributeFinder): Span | undefined {
  const start = value.valueStart + MAP_OPENING.length
  if (item[start] !== OPEN_OBJECT || !startsWith(item, value.valueStart, MAP_OPENING))
    return undefined
  const scanner = new Scanner(item)
  scanner.restartAt(start)
  const member = finder.soleMember(scanner)
  return scanner.at === value.end - '}'.length ? member : undefined
}
