import { expect, vi } from 'vitest'
import { requestBuffers } from '../../src/aws/request-buffers.js'
import { batchRequest } from '../../src/adapters/dynamodb/target/batch-request.js'
import { changeFrom } from '../items/changes.js'
import { plainItems } from '../lab/items.js'
import { failure, resetConnection, type Hook } from '../lab/server.js'
import { test } from '../scene-test.js'
import { openTable } from './open-table.js'

const bodyOf = (items: number, field = '') =>
  batchRequest(
    'new',
    plainItems(items).map((item) => changeFrom(item)),
    field,
  )

test('a body in used memory holds none of the old bytes', () => {
  const fresh = String(bodyOf(3))
  const used = requestBuffers.take(fresh.length).fill('#')
  requestBuffers.giveBack(used)
  const body = bodyOf(3)
  expect(body.buffer).toBe(used.buffer)
  expect(String(body)).toBe(fresh)
})

test('a buffer is not handed out twice, nor taken from another owner', () => {
  const [lent, foreign] = [requestBuffers.take(8192), Buffer.alloc(8192)]
  for (const body of [lent, lent, foreign]) requestBuffers.giveBack(body)
  const memories = [1, 2, 3].map(() => requestBuffers.take(8192).buffer)
  expect(new Set([...memories, foreign.buffer]).size).toBe(4)
})

test('a pool that is full of one size makes room for another', () => {
  const small = Array.from({ length: 200 }, () => requestBuffers.take(50_000))
  for (const body of small) requestBuffers.giveBack(body)
  const large = requestBuffers.take(500_000)
  requestBuffers.giveBack(large)
  expect(requestBuffers.take(500_000).buffer).toBe(large.buffer)
})

test.for<[string, Hook, number]>([
  ['a success', (_, proceed) => proceed(), 1],
  ['a refusal', () => failure('ThrottlingException', 'later'), 0],
  ['a reset', () => resetConnection(), 0],
])(
  'only a success frees a body: %s',
  async ([, answer, times], { scene: { target }, onTestFinished }) => {
    await target.createTable('new')
    const table = await openTable(target, 'new')
    const giveBack = vi.spyOn(requestBuffers, 'giveBack')
    onTestFinished(() => table.client.close().then(() => giveBack.mockRestore()))
    let whileUnderWay
    target.intercept('BatchWriteItem', (request, proceed) => {
      whileUnderWay = giveBack.mock.calls.length
      return answer(request, proceed)
    })

    const { signal } = table.settings
    const body = (field: string) => bodyOf(3, field)
    await table.send({ operation: 'BatchWriteItem', body, signal }).catch(() => {})

    expect([whileUnderWay, giveBack.mock.calls.length]).toEqual([0, times])
  },
)
