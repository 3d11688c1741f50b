import { expect, test } from 'vitest'
import { parseScanReply } from '../../src/adapters/dynamodb/replies.js'
import { Control } from '../../src/async/control.js'
import { assignmentsOf } from '../../src/shaping/edits.js'
import { maskOf } from '../../src/shaping/mask.js'
import { shaperOf } from '../../src/shaping/shaping.js'
import { loadTransform } from '../../src/wiring/transform.js'

const keys = [{ name: 'id', type: 'S' as const }]
const maskedAs = (as: 'hash' | 'redact') =>
  maskOf({ secret: 'a secret that is long enough', rules: [{ attribute: 'a', as }] })

const steps = {
  'a hash': async () => ({ mask: maskedAs('hash') }),
  'a redaction': async () => ({ mask: maskedAs('redact') }),
  'a template': async () => ({ set: assignmentsOf({ a: { S: 'A#{a}' } }) }),
  'a transform': async () => ({
    transform: await loadTransform((item) => item, '', new Control()),
  }),
}

const DAMAGED = [
  '{"N":"abc"}',
  '{"N":12345678901234567890}',
  '{"B":"!!!!"}',
  '{"B":"A"}',
  '{"S":5}',
  '{"S":{"k":"x"}}',
  '{"BOOL":"x"}',
  '{"NULL":false}',
  '{"BS":["!!!!"]}',
  '{"SS":[{"S":"x"}]}',
  '{"S":"x","N":"1"}',
]

test.for(Object.entries(steps))('%s never makes a damaged value valid', async ([, step]) => {
  const shape = shaperOf({ renames: [], keys, targetKeys: keys, ...(await step()) })
  const kindOf = async (value: string) => {
    const reply = Buffer.from(`{"Items":[{"id":{"S":"1"},"a":${value}}]}`)
    return (await shape(parseScanReply(reply).items[0])).kind
  }

  for (const value of DAMAGED) expect(await kindOf(value), value).toBe('rejected')
  for (const value of ['{"N":"1e3"}', '{"B":"AAE="}', '{"B":""}', '{"NULL":true}'])
    expect(await kindOf(value), value).toBe('put')
})

test('a hash treats bytes that are not valid in a JSON string as parsing does', async () => {
  const shape = shaperOf({ renames: [], keys, mask: maskedAs('hash') })
  const shapedWith = (latin1: string) => {
    const reply = Buffer.from(`{"Items":[{"id":{"S":"1"},"a":{"S":"${latin1}"}}]}`, 'latin1')
    return shape(parseScanReply(reply).items[0])
  }

  expect((await shapedWith('x\ty')).kind).toBe('rejected')
  expect(await shapedWith('x\xffy')).toEqual(await shapedWith('x\\ufffdy'))
})
