import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseScanReply } from '../../src/adapters/dynamodb/replies.js'
import type { Change } from '../../src/items/change.js'
import { OffsetTable } from '../../src/items/offsets.js'
import { shaperOf, type ShapingRules } from '../../src/shaping/shaping.js'
import { itemSize } from '../lab/items.js'
import { canonical, type Item } from '../lab/wire.js'
import { item, parsed, seeded, speller } from './arbitraries.js'

OffsetTable.startRecording()

const pageOf = (spellings: (Buffer | string)[]): Change[] =>
  parseScanReply(Buffer.from(`{"Items":[${spellings.join()}]}`)).items

function outcomeOf(change: Change, rules: ShapingRules) {
  const shaped = shaperOf(rules)(change)
  return 'bytes' in shaped ? [canonical(parsed(shaped.bytes)), shaped.size] : shaped.kind
}

function expectedOf(source: Item, { attributes, renames }: ShapingRules) {
  const entries = Object.entries(source)
    .filter(([name]) => attributes?.includes(name) ?? true)
    .map(([name, value]) => [renames.find(({ from }) => from === name)?.to ?? name, value] as const)
  const result = Object.fromEntries(entries)
  if (Object.keys(result).length < entries.length) return 'rejected'
  return [canonical(result), itemSize(result)]
}

const name = fc.constantFrom('a', 'b', 'S', 'é', '"a":', '__proto__', 'a long name '.repeat(9))
/** The names also occur further down, and inside strings. */
const value = fc.oneof(
  item.map((M) => ({ M })),
  name.map((S) => ({ S })),
  name.map((inner) => ({ M: { [inner]: { S: `,"${inner}":{` } } })),
)
const source = fc
  .array(fc.tuple(name, value), { maxLength: 5 })
  .map((entries): Item => Object.fromEntries(entries))
const rules = fc.record({
  attributes: fc.option(fc.array(name), { nil: undefined }),
  renames: fc.uniqueArray(fc.record({ from: name, to: name }), { selector: ({ from }) => from }),
})

test("a page's items are renamed and trimmed exactly, however they are spelt", () => {
  const style = fc.constantFrom('compact', 'any', '{ ', ' ,', ', ', ': ', ' }')
  fc.assert(
    fc.property(fc.array(fc.tuple(source, style)), rules, speller, (items, rules, spell) => {
      const spelt = items.map(([item, style]) => {
        if (style === 'any') return spell(item, /[NB\deE.+=-]/)
        const token = (text: string) => (style.trim() === text ? style : text)
        const members = Object.entries(item).map((pair) =>
          pair.map((part) => JSON.stringify(part)).join(token(':')),
        )
        return token('{') + members.join(token(',')) + token('}')
      })
      const outcomes = pageOf(spelt).map((change) => outcomeOf(change, rules))
      expect(outcomes).toEqual(items.map(([item]) => expectedOf(item, rules)))
    }),
    seeded,
  )
})

test('items with more attributes than an offset table holds are renamed all the same', () => {
  const wide = (count: number): Item =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`a${count - n}`, { N: `${n}` }]))
  const items = [3, 3000, 3000, 3, 5000, 3].map(wide)
  const rules = { renames: [{ from: 'a1', to: 'last' }] }
  const page = pageOf(items.map((item) => JSON.stringify(item)))
  expect(page.map((change) => outcomeOf(change, rules))).toEqual(
    items.map((item) => expectedOf(item, rules)),
  )
})
