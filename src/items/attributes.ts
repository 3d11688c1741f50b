import type { Change } from './change.js'
import { CLOSE_OBJECT, COLON, OPEN_OBJECT, Scanner } from './scanner.js'
import { measureItem } from './size.js'

/** An item's top-level attributes by name, each value still in its own bytes. */
export type Attributes = ReadonlyMap<string, Buffer>

/** A string or a number with no escape, as most keys are. Slicing one is faster than parsing it. */
const PLAIN_SCALAR = /^\{"[SN]":"[ !#-[\]-\uffff]*"\}$/
const SHORT_VALUE = 128

export function attributesOf(item: Buffer): Attributes {
  const attributes = new Map<string, Buffer>()
  const scanner = new Scanner(item)
  scanner.eachMember((name) => attributes.set(name, scanner.takeValue()))
  return attributes
}

export function changeOf(kind: Change['kind'], attributes: Attributes): Change {
  const parts: Buffer[] = [Buffer.of(OPEN_OBJECT)]
  for (const [name, value] of attributes) {
    const separator = parts.length > 1 ? ',' : ''
    parts.push(Buffer.from(separator + JSON.stringify(name)), Buffer.of(COLON), value)
  }
  const bytes = Buffer.concat([...parts, Buffer.of(CLOSE_OBJECT)])
  return { kind, bytes, size: measureItem(new Scanner(bytes)) }
}

export function parseValue(bytes: Buffer | undefined): unknown {
  return bytes && parseValueText(bytes.toString())
}

/** Invalid JSON is returned as text: the scanner accepts raw control characters, which the target rejects. */
export function parseValueText(text: string): unknown {
  if (text.length <= SHORT_VALUE && PLAIN_SCALAR.test(text)) {
    const content = text.slice(6, -2)
    return text[2] === 'S' ? { S: content } : { N: content }
  }
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}
