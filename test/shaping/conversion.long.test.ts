// Shaping reads and writes bytes by hand. It must give what parsing and converting every value gives.
import { inspect } from 'node:util'
import { NumberValue } from '@aws-sdk/lib-dynamodb'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseScanReply } from '../../src/adapters/dynamodb/replies.js'
import { Control } from '../../src/async/control.js'
import { parseValue } from '../../src/items/attributes.js'
import type { Change } from '../../src/items/change.js'
import { Scanner } from '../../src/items/scanner.js'
import { assignmentsOf } from '../../src/shaping/edits.js'
import { maskOf } from '../../src/shaping/mask.js'
import { readPlain } from '../../src/shaping/plain-reader.js'
import { toPlain } from '../../src/shaping/plain.js'
import { putsOf, shapeEach, type Shaped } from '../../src/shaping/shaped.js'
import { shaperOf } from '../../src/shaping/shaping.js'
import { fillTemplate } from '../../src/shaping/template.js'
import { loadTransform } from '../../src/wiring/transform.js'
import { item, parsed, seeded, speller, text } from '../items/arbitraries.js'
import { itemSize } from '../lab/items.js'
import type { Item } from '../lab/wire.js'
import { wireItem } from './plain-conversion.js'

const keys = [{ name: 'id', type: 'S' }]

const pageOf = (spellings: (Buffer | string)[]): Change[] =>
  parseScanReply(Buffer.from(`{"Items":[${spellings.join()}]}`)).items

/** One unusual character, at any place in a short or a long string. */
const oddText = fc
  .tuple(fc.nat(60), fc.constantFrom(...'"\\\0\x1f\x7f\x80éĢŜ東😀', '\ud800', ''), fc.nat(60))
  .map(([before, odd, after]) => 'x'.repeat(before) + odd + 'y'.repeat(after))
/** Names that differ only in the middle have one hash in the reader's table of names. */
const name = fc.oneof(
  fc.constantFrom('a', 'b', 'Aa', 'line1No', 'line2No', '7', 'constructor'),
  text,
  oddText,
)
const value = fc.oneof(
  item.map((M) => ({ M })),
  item.map((members) => Object.values(members)[0] ?? { L: [] }),
  oddText.map((S) => ({ S })),
)
const page = fc
  .tuple(fc.array(fc.array(fc.tuple(name, value), { maxLength: 6 }), { maxLength: 5 }), speller)
  .map(([items, spell]) =>
    pageOf(
      items.map((entries, n) => {
        const source = Object.fromEntries(entries.toSpliced(n, 0, ['id', { S: `key ${n}` }]))
        return n === 3 ? spell(source, /[NB\deE.+=-]/) : JSON.stringify(source)
      }),
    ),
  )

/** The sizes of half a surrogate pair differ between the scanner and the lab, and only pace a copy. */
const withSize = (item: Item, size = itemSize(item)) => {
  const json = JSON.stringify(item)
  return /\\ud[89a-f]/.test(json) ? json : `${json} ${size}`
}
const outcomeOf = (shaped: Shaped) =>
  shaped.kind === 'rejected'
    ? 'rejected'
    : putsOf(shaped).map(({ bytes, size }) => withSize(parsed(bytes), size))

function mutate(value: unknown): void {
  if (Array.isArray(value)) value.reverse().forEach(mutate)
  else if (value instanceof Set) value.add(structuredCopy([...value][0]))
  else if (value instanceof Uint8Array) value.fill(7, 0, 1)
  else if (value instanceof NumberValue) value.value = `${value.value.length}`
  else if (value && typeof value === 'object') {
    Object.values(value).forEach(mutate)
    Object.assign(value, { added: 1 })
  }
}
const structuredCopy = (member: unknown) =>
  member instanceof NumberValue ? NumberValue.from(member.value) : structuredClone(member)

const described = (item: object) =>
  inspect(item, { depth: null, showHidden: true, showProxy: true })

/** `memory` lasts for one page. */
const functions: Record<string, (item, memory: { last?; given }) => unknown> = {
  'returns the item': (item) => item,
  assigns: (item, { given }) => Object.assign(item, { a: given }),
  spreads: (item, { given }) => ({ ...item, x: given, b: undefined }),
  'lists the names': (item) => ({ ...item, names: Object.keys(item) }),
  stringifies: (item) => ({ id: item.id, json: JSON.stringify(item) }),
  clones: (item) => structuredClone(item),
  logs: (item) => ({ id: item.id, text: described(item) }),
  'reads descriptors': (item) => ({
    id: item.id,
    text: described(Object.getOwnPropertyDescriptors(item)),
  }),
  deletes: (item) => (delete item.a, delete item.__proto__, item),
  freezes: (item) => Object.freeze(item),
  'changes nested values': (item) => (mutate(item), item),
  'defines __proto__': (item) => ({ ...item, ['__proto__']: { a: item.a ?? null } }),
  'sets the prototype': (item) => Object.setPrototypeOf(item, null),
  'keeps the item for later': (item, memory) => {
    const { last } = memory
    memory.last = item
    mutate(last)
    return { ...item, last }
  },
  'returns it twice': (item) => [item, item],
  'returns it under two keys': (item) => [item, { ...item, id: `${item.id}+`, item }],
  'returns a Map': (item) => new Map(Object.entries(item)),
  'returns a cycle': (item) => Object.assign(item, { a: [item] }),
  'drops some': (item) => ('a' in item ? null : item),
  awaits: async (item, { given }) => ({ ...(await Promise.resolve(item)), given }),
}

const member = fc.oneof(oddText, fc.integer(), fc.bigInt(), fc.uint8Array({ maxLength: 2 }))
const given = fc.oneof(
  fc.anything({
    withBigInt: true,
    withDate: true,
    withSet: true,
    withSparseArray: true,
    withNullPrototype: true,
    key: name,
  }),
  fc.array(member, { maxLength: 2 }).map((members) => new Set(members)),
  fc.constantFrom(new Set([1, 1n, NumberValue.from('1.0')]), Buffer.from('pooled').subarray(2)),
  // This outgrows the writer's buffer partway through an item.
  oddText.map((text) => ['first', text.repeat(2000)]),
)

test.for(Object.keys(functions))('a transform that %s cannot tell', async (title) => {
  const run = functions[title]
  const property = fc.asyncProperty(page, given, async (changes, given) => {
    const [expected, memory] = [[], { given }]
    for (const { bytes } of changes) {
      try {
        const result = await run(toPlain(parsed(bytes)), memory)
        const items = [result ?? []].flat().map((one) => wireItem(one))
        const isRepeated = new Set(items.map(({ id }) => JSON.stringify(id))).size < items.length
        expected.push(isRepeated ? 'rejected' : items.map((one) => withSize(one)))
      } catch {
        expected.push('rejected')
      }
    }

    const ownMemory = { given }
    const transform = await loadTransform((item) => run(item, ownMemory), '', new Control())
    const shape = shaperOf({ renames: [], keys, targetKeys: keys, transform })
    expect((await shapeEach(shape, changes)).map(outcomeOf)).toEqual(expected)
  })
  await fc.assert(property, { ...seeded, numRuns: 60 })
})

test('a damaged item is read as the general conversion reads it, or fails as that does', () => {
  const attempt = (read: () => object) => {
    try {
      return described(read())
    } catch (error) {
      return error.message
    }
  }
  const byte = fc.constantFrom(...Buffer.from('"\\{}[],: SNBML1\0\n'), 0xc3, 0xff)
  const property = fc.property(item, fc.nat(), byte, fc.nat(1), (source, at, byte, dropped) => {
    const json = [...Buffer.from(JSON.stringify(source))]
    const bytes = Buffer.from(json.toSpliced(at % (json.length + 1), dropped, byte))
    expect(attempt(() => readPlain(bytes))).toBe(attempt(() => toPlain(parsed(bytes))))
  })
  fc.assert(property, { ...seeded, numRuns: 3000 })
})

test('a value is parsed as JSON.parse does, or else left as text', () => {
  const property = fc.property(fc.constantFrom('S', 'N', 'B'), oddText, (type, raw) => {
    const bytes = Buffer.from(`{"${type}":"${raw}"}`)
    let expected: unknown = bytes.toString()
    try {
      expected = parsed(bytes)
    } catch {
      // It stays text.
    }
    expect(parseValue(bytes)).toEqual(expected)
  })
  fc.assert(property, seeded)
})

test('mask, set and remove give what they give on a parsed item', () => {
  const named = fc.constantFrom('a', 'b', 'Aa', '__proto__', 'N')
  const names = fc.uniqueArray(named, { maxLength: 2 })
  const assigned = fc.oneof(
    named.map((one) => ({ S: `{${one}}` })),
    named.map((one) => ({ S: `é"{id}#{${one}}` })),
    item.map((M) => ({ M })),
  )
  const entries = fc.array(fc.tuple(named, assigned), { maxLength: 3 })
  const property = fc.property(page, names, entries, names, (changes, hidden, entries, remove) => {
    const rules = hidden.map((attribute) => ({ attribute, as: 'hash' as const }))
    const mask = maskOf({ secret: 'a secret that is long enough', rules })
    const set = assignmentsOf(Object.fromEntries(entries))
    const expectedOf = ({ bytes }: Change) => {
      const before = new Map<string, unknown>(Object.entries(parsed(bytes)))
      for (const one of hidden)
        if (before.has(one)) before.set(one, mask.apply(one, before.get(one)))
      const after = new Map(before)
      try {
        for (const one of set) {
          const made =
            'literal' in one ? one.literal : fillTemplate(one.template, (n) => before.get(n))
          if (made) after.set(one.attribute, made)
        }
      } catch {
        return 'rejected'
      }
      for (const one of remove) after.delete(one)
      return [withSize(sorted(Object.fromEntries(after)))]
    }
    const shape = shaperOf({ renames: [], keys, mask, set, remove })
    const results = changes.map((change) => shape(change) as Shaped)
    const outcomes = results.map((shaped) =>
      'bytes' in shaped ? [withSize(sorted(parsed(shaped.bytes)), shaped.size)] : shaped.kind,
    )
    expect(outcomes).toEqual(changes.map(expectedOf))
    // Parsing would hide an attribute that is written twice.
    for (const { bytes } of results.flatMap(putsOf))
      expect(namesIn(bytes)).toHaveLength(Object.keys(parsed(bytes)).length)
  })
  fc.assert(property, seeded)
})

const sorted = (item: object): Item =>
  Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))

function namesIn(bytes: Buffer): string[] {
  const [scanner, names] = [new Scanner(bytes), []]
  scanner.eachMember((name) => (names.push(name), scanner.skipValue()))
  return names
}

test('a mask of nested members gives what it gives on the parsed attribute', () => {
  const step = fc.constantFrom('a', 'b', '__proto__')
  // These are spelt by hand, since a map may name a member twice, or have a second type.
  const { spelt } = fc.letrec<{ spelt: string; map: string }>((tie) => ({
    map: fc
      .array(fc.tuple(fc.oneof(step, fc.constant('\\u0061')), tie('spelt')), { maxLength: 3 })
      .map((members) => `{${members.map(([name, value]) => `"${name}":${value}`).join()}}`),
    spelt: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom('{"S":"secret"}', '{"N":"7.0"}', '{"SS":["secret"]}'),
      fc.constantFrom('{"S":"é😀"}', '{"S":"\\u0061\\/"}', '{"S": "a"}', '{"S":""}'),
      { weight: 6, arbitrary: tie('map').map((map) => `{"M":${map}}`) },
      tie('map').map((map) => `{"L":[{"M":${map}}]}`),
      tie('map').map((map) => `{"M": ${map} }`),
      fc.tuple(tie('map'), tie('map')).map(([one, other]) => `{"M":${one},"M":${other}}`),
    ),
  }))
  const rule = fc.record({
    path: fc
      .array(fc.oneof(step, step, fc.constant(0)), { maxLength: 2 })
      .map((steps) => ['top', ...steps]),
    as: fc.constantFrom('hash', 'email', 'redact', 'null'),
  })
  const property = fc.property(
    spelt,
    fc.array(rule, { minLength: 1, maxLength: 2 }),
    (top, rules) => {
      const mask = maskOf({ secret: 'a secret that is long enough', rules })
      const [change] = pageOf([`{"id":{"S":"1"},"top":${top}}`])
      const { bytes, size } = shaperOf({ renames: [], keys, mask })(change) as Change
      expect(parsed(bytes)).toEqual({ id: { S: '1' }, top: mask.apply('top', parsed(top)) })
      expect(size).toBe(pageOf([bytes])[0].size)
    },
  )
  fc.assert(property, { ...seeded, numRuns: 2000 })
})

const maskOfMember = maskOf({
  secret: 'a secret that is long enough',
  rules: [{ path: ['top', 'a'], as: 'hash' }],
})

function withMemberMasked(top: string) {
  const [change] = pageOf([`{"id":{"S":"1"},"top":${top}}`])
  return shaperOf({ renames: [], keys, mask: maskOfMember })(change)
}

test.for([
  '{"M":{"a":{"S":"secret"},"a":{"S":"secret"}}}',
  '{"M":{"a":{"S":"secret"},"\\u0061":{"S":"secret"}}}',
  '{"M":{"a":{"S":"secret"},"a" :{"S":"secret"}}}',
  '{"M":{"a":{"S":"secret"}},"M":{"a":{"S":"secret"}}}',
  '{"M":{"b":{"M":{"a":{"S":"kept"}}},"a":{"S":"secret"}}}',
  '{"M":{"b":{"S":"\\"}\\\\"},"a":{"S":"secret"},"c":{"S":"{\\"a\\":{"}}}',
  '{"M":{"a":{"S":"x\\"}{\\"secret"}}}',
])('a mask leaves no copy of a member in %s', (top) => {
  const { bytes } = withMemberMasked(top) as Change
  expect(bytes.toString()).not.toContain('secret')
  expect(parsed(bytes).top).toEqual(maskOfMember.apply('top', parsed(top)))
})

test.for([
  '"n":{"N":12345678901234567890123}',
  '"n":{"S":"1"},"n":{"S":"2"}',
  '"n":["a",{"S":"a"}],"m":"a"',
])('a mask copies the malformed siblings %s as they are', (siblings) => {
  const top = `{"M":{"q\\"": {"S":"x"}, "\\u0061" : {"S":"secret"},${siblings}}}`
  const text = (withMemberMasked(top) as Change).bytes.toString()
  expect(text).not.toContain('secret')
  expect(text).toContain(`"q\\"": {"S":"x"}`)
  expect(text).toContain(siblings)
})

test.for([
  '{"M":{"a":"secret","b":{"S":"kept"}}}',
  '{"M":{"a":[{"S":"secret"}]}}',
  '{"M":{"a":{"S":"secret"}},"S":"secret"}',
])('a mask rejects the malformed value %s', (top) => {
  expect(withMemberMasked(top)).toMatchObject({ kind: 'rejected' })
})
