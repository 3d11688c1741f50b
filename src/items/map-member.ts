// Finds one member of a map by its bytes. A `Scanner` for each item would take 5% of a masked copy's time.
import { startsWith, type Span } from './spans.js'

const QUOTE = 0x22
const BACKSLASH = 0x5c
const SPACE = 0x20
const OPEN_OBJECT = 0x7b
const CLOSE_OBJECT = 0x7d
const MAP_OPENING = Buffer.from('{"M":{')
const MAP_CLOSING_BYTES = '}}'.length

export type ValueRange = Pick<Span, 'valueStart' | 'end'>

/**
 * `value` must be well-formed JSON, and `label` is the member's name in quotes with its colon. Gives
 * nothing unless the value is only a map, and has the member just once. It also gives nothing for
 * whitespace or an escaped name, behind which a second copy of the member could hide.
 */
export function soleMemberOf(
  item: Buffer,
  value: ValueRange,
  label: Buffer,
): ValueRange | undefined {
  if (!startsWith(item, value.valueStart, MAP_OPENING)) return undefined
  const membersEnd = value.end - MAP_CLOSING_BYTES
  let valueStart = 0
  let end = 0
  let depth = 0
  for (let at = value.valueStart + MAP_OPENING.length; at < membersEnd; at++) {
    const byte = item[at] as number
    if (byte === QUOTE) {
      if (depth === 0 && startsWith(item, at, label)) {
        if (valueStart > 0) return undefined
        valueStart = at + label.length
      }
      while (++at < membersEnd && item[at] !== QUOTE) {
        if (item[at] !== BACKSLASH) continue
        if (depth === 0) return undefined
        at++
      }
    } else if (byte === OPEN_OBJECT) depth++
    else if (byte === CLOSE_OBJECT) {
      // The map has ended early, so the value has a second type.
      if (--depth < 0) return undefined
      if (depth === 0 && valueStart > 0 && end === 0) end = at + 1
    } else if (byte <= SPACE) return undefined
  }
  return end > 0 && item[valueStart] === OPEN_OBJECT ? { valueStart, end } : undefined
}
