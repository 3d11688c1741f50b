import { attributesOf, changeOf, parseValue } from './attributes.js'
import { attributeOf, canonicalValue, typed, type Item } from './canonical.js'
import { readChange, type Change } from './change.js'
import { isStorable } from './number.js'
import { OPEN_OBJECT, Scanner } from './scanner.js'
import { AttributeFinder, valueOf, type Span } from './spans.js'

/** The partition key, then the sort key if the table has one. */
export type KeySchema = readonly { readonly name: string; readonly type: string }[]

const MAX_KEY_BYTES = [2048, 1024]
const FINDERS = new WeakMap<KeySchema, AttributeFinder>()

/** Equal for two changes exactly when they address the same item, however each key is written. */
export function canonicalKey(item: Buffer, schema: KeySchema): string {
  const spans = keySpans(item, schema)
  // The whole item stands in for a missing key, so that two such items are not taken for duplicates.
  const values = schema.map(({ name }) => parseValue(valueOf(item, spans, name)) ?? item.toString())
  return joinKey(values)
}

export function hasKey(item: Buffer, schema: KeySchema): boolean {
  const spans = keySpans(item, schema)
  return schema.every(({ name }) => valueOf(item, spans, name)?.includes(OPEN_OBJECT))
}

export function keySpans(item: Buffer, schema: KeySchema): Span[] {
  return keyFinderOf(schema).scan(item, schema.length)
}

export function keyFinderOf(schema: KeySchema): AttributeFinder {
  let finder = FINDERS.get(schema)
  if (!finder) FINDERS.set(schema, (finder = new AttributeFinder(schema.map(({ name }) => name))))
  return finder
}

export function canonicalKeyOf(item: Item, schema: KeySchema): string {
  return joinKey(schema.map(({ name }) => attributeOf(item, name)))
}

function joinKey(values: unknown[]): string {
  return keyOfValues(values.map(canonicalValue))
}

/** A JSON array of the key's canonical values, without their names, which a rename may change. */
export function keyOfValues(values: readonly string[]): string {
  // Most keys have one part, and `join` is slow even then.
  return `[${values.length === 1 ? values[0] : values.join()}]`
}

/** A canonical key's values under this schema's names. */
export function attributesOfKey(key: string, schema: KeySchema): Item {
  const values = JSON.parse(key) as unknown[]
  return Object.fromEntries(schema.map(({ name }, at) => [name, values[at]]))
}

export function deletionOfKey(key: string, schema: KeySchema): Change {
  const json = Buffer.from(JSON.stringify(attributesOfKey(key, schema)))
  return readChange(new Scanner(json), 'delete')
}

/** Whether a table of this schema could hold the key. DynamoDB refuses a request for any other key. */
export function fitsSchema(key: string, schema: KeySchema): boolean {
  const values = (JSON.parse(key) as unknown[]).map(typed)
  return schema.every(({ type }, at) => {
    const { type: found, content } = values[at] ?? {}
    if (found !== type || typeof content !== 'string') return false
    if (type === 'N') return isStorable(content)
    const bytes = Buffer.byteLength(content, type === 'B' ? 'base64' : 'utf8')
    return bytes > 0 && bytes <= (MAX_KEY_BYTES[at] ?? 0)
  })
}

/** The delete that removes this item. Its bytes are the item's key. */
export function deletionOf(item: Buffer, schema: KeySchema): Change {
  const names = schema.map(({ name }) => name)
  return changeOf('delete', new Map([...attributesOf(item)].filter(([n]) => names.includes(n))))
}

/** The item's key as one line of DynamoDB JSON. */
export function keyText(item: Buffer, schema: KeySchema): string {
  return JSON.stringify(parseValue(deletionOf(item, schema).bytes))
}

export function describeKeySchema(schema: KeySchema): string {
  return schema.map(({ name, type }) => `${name} (${type})`).join(', ')
}

/** Keeps only the last change of each key, which would overwrite the earlier ones. */
export function lastChanges(changes: readonly Change[], schema: KeySchema): Change[] {
  return [...lastChangeByKey(changes, schema).values()]
}

/** The first batch holds each key's first change, the next holds each key's second, and so on. */
export function batchesWithUniqueKeys(changes: readonly Change[], schema: KeySchema): Change[][] {
  const batches: Change[][] = []
  const seen = new Map<string, number>()
  for (const change of changes) {
    const key = canonicalKey(change.bytes, schema)
    const earlier = seen.get(key) ?? 0
    seen.set(key, earlier + 1)
    ;(batches[earlier] ??= []).push(change)
  }
  return batches
}

export function lastChangeByKey(
  changes: readonly Change[],
  schema: KeySchema,
): Map<string, Change> {
  return new Map(changes.map((change) => [canonicalKey(change.bytes, schema), change]))
}
