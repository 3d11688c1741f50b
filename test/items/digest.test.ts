import { hash } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { canonicalItem, canonicalValue } from '../../src/items/canonical.js'
import { differingPaths } from '../../src/items/differences.js'
import { digesterOf, newSalt } from '../../src/items/digest.js'
import { itemSorter } from '../../src/items/item-sorter.js'
import { isDecimal } from '../../src/items/number.js'
import { respell } from '../../src/items/spelling.js'
import type { AttributeValue, Item } from '../lab/wire.js'
import { item, parsed, seeded, speller, text } from './arbitraries.js'

const SALT = 'salt'
const digester = digesterOf(SALT, [])
const compact = (attributes: unknown) => Buffer.from(JSON.stringify(attributes))
const digestOf = (bytes: Buffer) => digester(bytes).digest
const sorted = (bytes: Buffer) => {
  const result = itemSorter.sort(Buffer.alloc(0), bytes)
  return result && Buffer.from(result).toString()
}

function reversed(attributes: Item): Item {
  const value = (of: AttributeValue): AttributeValue => {
    if (of.M) return { M: reversed(of.M) }
    if (of.L) return { L: of.L.map(value) }
    const [[type, content]] = Object.entries(of)
    return Array.isArray(content) ? { [type]: content.toReversed() } : of
  }
  const entries = Object.entries(attributes).map(([name, of]) => [name, value(of)])
  return Object.fromEntries(entries.reverse())
}

/** Every item that is one change away, by the kind of that change. */
function* changesOf(attributes: Item): Iterable<[string, Item]> {
  const entries = Object.entries(attributes)
  for (const [at, [name, value]] of entries.entries()) {
    const replaced = (...others: [string, AttributeValue][]) =>
      Object.fromEntries(entries.toSpliced(at, 1, ...others))
    yield ['removal', replaced()]
    yield ['name', replaced([`${name}x`, value])]
    yield ['repeat', replaced([name, value], [`${name}x`, value])]
    for (const [kind, changed] of changesOfValue(value)) yield [kind, replaced([name, changed])]
    if (value.M) yield ['nesting', replaced([name, { M: {} }], ...Object.entries(value.M))]
    const [otherName, other] = entries[0]
    if (at > 0) yield ['move', { ...replaced([name, other]), [otherName]: value }]
  }
}

function* changesOfValue(value: AttributeValue): Iterable<[string, AttributeValue]> {
  const [[type, content]] = Object.entries(value)
  yield ['nesting', { L: [value] }]
  if (value.M) for (const [kind, M] of changesOf(value.M)) yield [kind, { M }]
  else if (value.L) {
    yield ['order', { L: value.L.toReversed() }]
    yield ['repeat', { L: [...value.L, ...value.L, ...value.L] }]
    for (const [at, element] of value.L.entries())
      for (const [kind, changed] of changesOfValue(element))
        yield [kind, { L: value.L.with(at, changed) }]
  } else if (Array.isArray(content)) {
    yield ['value', { [type]: [content.join('')] }]
    yield ['repeat', { [type]: [...content, content[0], content[0]] }]
    yield ['type', { [type === 'SS' ? 'NS' : 'SS']: content }]
  } else if (typeof content === 'string') {
    yield ['value', { [type]: `1${content}` }]
    yield ['value', { [type]: `${content}0` }]
    yield ['type', { [type === 'S' ? 'N' : 'S']: content }]
  } else {
    yield ['value', { [type]: !content }]
    yield ['type', { [type === 'NULL' ? 'BOOL' : 'NULL']: content }]
  }
}

test('an item has one digest, whatever its spelling and the order of its maps and sets', () => {
  const property = fc.property(item, speller, (attributes, spell) => {
    const digest = digestOf(compact(attributes))
    expect(digestOf(compact(reversed(attributes)))).toBe(digest)
    expect(digestOf(spell(reversed(attributes)))).toBe(digest)
  })
  fc.assert(property, seeded)
})

test('two items that are one change apart have equal digests only if the exact comparison finds them equal', () => {
  const found = new Set<string>()
  const property = fc.property(item, (attributes) => {
    const digest = digestOf(compact(attributes))
    for (const [kind, changed] of changesOf(attributes)) {
      const differs = differingPaths(attributes, changed).length > 0
      if (differs) found.add(kind)
      if (differs === (digestOf(compact(changed)) === digest)) return false
    }
    return true
  })
  fc.assert(property, { ...seeded, numRuns: 150 })
  expect([...found].sort().join(' ')).toBe('move name nesting order removal repeat type value')
})

/** Long enough for either way of sorting, with texts on which orders by bytes and by characters disagree. */
const awkward = fc.string({
  unit: fc.constantFrom('a', 'N', 'S', ' ', '!', '"', '\\', '\n', '\x01', 'é', '\uffee', '😀'),
  maxLength: 3,
})
const wide = fc
  .array(fc.oneof(awkward, text), { minLength: 1, maxLength: 40, size: 'max' })
  .map((SS) => ({ ...Object.fromEntries(SS.map((S) => [S, { S }])), set: { SS } }))
const scalars = fc.record({
  n: fc.record({ N: fc.string({ unit: fc.constantFrom(...'-0019.e'), maxLength: 4 }) }),
  b: fc.record({
    B: fc.string({ unit: fc.constantFrom(...'AAQE/-=='), minLength: 3, maxLength: 4 }),
  }),
})

test('any spelling of an item gives its canonical text, without the item being parsed', () => {
  const property = fc.property(
    fc.oneof<fc.Arbitrary<Item>[]>(item, wide, scalars),
    speller,
    (attributes, spell) => {
      const canonical = canonicalItem(attributes)
      for (const bytes of [compact(attributes), spell(attributes)]) {
        expect(sorted(bytes) ?? canonical).toBe(canonical)
        const isMalformed = attributes.n?.N !== undefined && !isDecimal(attributes.n.N)
        if (!isMalformed) expect(sorted(respell(bytes))).toBe(canonical)
      }
    },
  )
  fc.assert(property, { ...seeded, numRuns: 600 })
})

test('the named attributes are given in canonical form', () => {
  const property = fc.property(item, speller, (attributes, spell) => {
    const names = [...Object.keys(attributes), 'absent']
    const { values } = digesterOf(SALT, names)(spell(attributes))
    expect(values).toEqual([...Object.values(attributes), undefined].map(canonicalValue))
  })
  fc.assert(property, { ...seeded, numRuns: 100 })
})

test.for([
  ['a repeated name', '{"b":{"S":"1"},"a":{"S":"2"},"b":{"S":"3"}}'],
  ['a value with two types', '{"b":{"S":"1","N":"1.0"},"a":{"N":"1.0"}}'],
  ['values without types', '{"b":1,"a":{"L":["x",{}]},"c":{"SS":[]}}'],
  ['more bytes than are sorted in place', `{"b":{"S":"${'x'.repeat(2 ** 21)}"},"a":{"N":"1.0"}}`],
  [
    'more members than are sorted in place',
    JSON.stringify({ b: { SS: Array.from({ length: 70_000 }, (_, n) => `${n}`) }, a: { S: 'a' } }),
  ],
  ['numbers that grow', `{"a":{"NS":["1e125","1e-130"]},"b":{"S":"${'x'.repeat(200)}"}}`],
  ['half of a surrogate pair', '{"b":{"S":"\\uD800"},"a":{"S":"\\ud801"}}'],
  ['no attributes', '{}'],
])('an item with %s has the digest of its canonical text', ([, json]) => {
  const attributes = parsed(json)
  expect(digesterOf(SALT, ['a'])(Buffer.from(json))).toEqual({
    digest: hash('sha256', SALT + canonicalItem(attributes), 'binary').slice(0, 16),
    values: [canonicalValue(attributes.a)],
  })
})

test('a raw control character in a string is not valid JSON', () => {
  for (let code = 0; code < 0x20; code++) {
    const json = `{"a":{"S":"x${String.fromCharCode(code)}y"}}`
    expect(() => digestOf(Buffer.from(json))).toThrow(SyntaxError)
  }
})

test('each salt gives other digests', () => {
  const bytes = compact({ a: { S: 'a' } })
  const digesters = [digester, digesterOf(newSalt(), []), digesterOf(newSalt(), []), digester]
  expect(new Set(digesters.map((of) => of(bytes).digest)).size).toBe(3)
})
