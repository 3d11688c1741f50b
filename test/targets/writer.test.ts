import { setMaxListeners } from 'node:events'
import { Readable } from 'node:stream'
import { expect } from 'vitest'
import { TableSink } from '../../src/adapters/dynamodb/target/table-sink.js'
import { runSlice } from '../../src/engine/pipeline/slice.js'
import { MigrationError } from '../../src/errors.js'
import { Budget } from '../../src/throughput/budget.js'
import { PageSizer } from '../../src/throughput/page-sizer.js'
import { openTable } from '../aws/open-table.js'
import { changeFrom } from '../items/changes.js'
import { plainItems, plainKey } from '../lab/items.js'
import { failure, success, type Item, type Server } from '../lab/server.js'
import { until } from '../lab/until.js'
import { KB } from '../lab/wire.js'
import { batchesOf, expectExit, fillSource, hold, itemsWritten } from '../migration/steps.js'
import { expectEqualTables, test } from '../scene-test.js'

async function openWriter(server: Server, overrides: object = {}, layout: object = {}) {
  await server.createTable('new', layout)
  const { signal: halted } = new AbortController()
  setMaxListeners(0, halted)
  const settings = {
    budget: new Budget(1e9, 1),
    keys: [{ name: 'id', type: 'S' }],
    hasGlobalIndexes: 'GlobalSecondaryIndexes' in layout,
    maxItemsPerBatch: 25,
    maxBufferedItems: 10_000,
    flushIntervalMs: 60_000,
    failOnError: false,
    settleMs: 0,
    beforeWrite: () => {},
    halted,
    reject: ({ reason }: { reason: string }) => Promise.reject(new MigrationError(reason)),
    maxElapsedSeconds: 30,
    ...overrides,
  }
  const target = new TableSink(await openTable(server, 'new', settings), settings)
  const job = { sink: target, sourceKeys: settings.keys, reject: settings.reject }
  const writer = await target.open({ id: '0' }, settings)
  const write = (items: Item[]) => writer.write(items.map((item) => changeFrom(item)))
  const copy = (items: Item[]) => write(items).then(() => writer.commit())
  return { job, write, copy, budget: settings.budget }
}

const sizesOf = (server: Server) => batchesOf(server).map(({ length }) => length)

test.for([
  ['50 requests in flight', {}, 50 * 25],
  ['maxInflightRequests', { maxInflightRequests: 3, maxItemsPerBatch: 7 }, 21],
  ['maxBufferedItems', { maxBufferedItems: 30 }, 30],
] as const)('a stalled target holds the writer at %s', async ([, limits, most], { scene }) => {
  const { target } = scene
  const { copy } = await openWriter(target, limits)
  const writes = hold(target, 'BatchWriteItem')
  const copying = copy(plainItems(most + 100))
  await until(() => batchesOf(target).flat().length >= most)
  // A whole round trip, in which any further batch would have arrived too.
  await openTable(target, 'new')
  expect(batchesOf(target).flat()).toHaveLength(most)

  writes.release()
  await copying
  expect(await target.items('new')).toHaveLength(most + 100)
})

test('a batch that does not fill goes after flushIntervalMs', async ({ scene: { target } }) => {
  const { write } = await openWriter(target, { flushIntervalMs: 20 })
  await write(plainItems(2))
  await write([plainKey(2)])
  await until(() => itemsWritten(target) > 0)
  expect(sizesOf(target)).toEqual([3])
})

test('items that swell in JSON are sent alone', async ({ scene: { target } }) => {
  const { copy } = await openWriter(target)
  const swelling = { S: '\u0001'.repeat(399 * KB) }
  await copy(plainItems(7).map((item) => ({ ...item, swelling })))
  // Each takes 2.4 MB.
  expect(sizesOf(target)).toEqual(Array(7).fill(1))
})

test('a batch of large items ends at 500 KB', async ({ scene: { target } }) => {
  const { copy } = await openWriter(target)
  await copy(plainItems(10).map((item) => ({ ...item, large: { S: 'x'.repeat(110 * KB) } })))
  expect(sizesOf(target).sort()).toEqual([2, 4, 4])
})

test('a key that changes twice is written once, as it ended', async ({ scene: { target } }) => {
  const { job } = await openWriter(target)
  await target.put('new', plainKey(1))
  const [first, last] = ['first', 'last'].map((S) => ({ ...plainKey(0), value: { S } }))
  const puts = [first, plainKey(1), last].map((item) => changeFrom(item))
  const page = { changes: [...puts, changeFrom(plainKey(1), 'delete')], cursor: null, done: true }
  const source = { read: () => Readable.from([page]) }
  const limits = { ms: 1000, pageMs: 250, pageItems: 10, pageBytes: KB }

  await runSlice(
    { ...job, source, keysRepeat: true, shape: (change) => change, pageSizer: new PageSizer() },
    { split: { id: '0' }, limits },
    new AbortController().signal,
  )

  expect(await target.items('new')).toEqual([last])
  expect(batchesOf(target)).toHaveLength(1)
})

test('unprocessed items are resent as they were, not as echoed', async ({ scene: { target } }) => {
  const { copy } = await openWriter(target)
  const items = plainItems(3)
  const unhook = target.intercept('BatchWriteItem', () => {
    unhook()
    return success({ UnprocessedItems: { new: [{ PutRequest: { Item: plainKey(1) } }] } })
  })
  await copy(items)
  expect(batchesOf(target)).toEqual([items, [items[1]]])
})

test('failOnError makes one attempt', async ({ scene: { target } }) => {
  const { copy } = await openWriter(target, { failOnError: true, maxElapsedSeconds: 1 })
  target.intercept('BatchWriteItem', () => failure('InternalServerError', 'Broken', 500))
  await expect(copy(plainItems(3))).rejects.toThrow(/BatchWriteItem on the target .* Broken/)
  expect(batchesOf(target)).toHaveLength(1)
})

test('throttling that never ends fails with a hint', async ({ scene: { target } }) => {
  const { copy } = await openWriter(target, { maxElapsedSeconds: 0.1 })
  target.faults = { throttle: 1 }
  await expect(copy(plainItems(3))).rejects.toMatchObject({
    message: expect.stringMatching(/failed after \d+ attempts/),
    hint: expect.stringContaining("Raise the target's capacity"),
  })
})

test('nothing is sent without the lease, not even a retry', async ({ scene: { target } }) => {
  const beforeWrite = () => {
    if (batchesOf(target).length > 0) throw new MigrationError('Lost the lease')
  }
  const { copy } = await openWriter(target, { beforeWrite })
  target.faults = { unprocessed: 1 }
  await expect(copy(plainItems(25))).rejects.toThrow('Lost the lease')
  expect(batchesOf(target)).toHaveLength(1)
})

test('a write that waits for a connection is not sent once the lease has lapsed', async ({
  scene: { target },
}) => {
  let isHeld = true
  const beforeWrite = () => {
    if (!isHeld) throw new MigrationError('Lost the lease')
  }
  const { write, copy } = await openWriter(target, { beforeWrite, maxConnections: 1 })
  const writes = hold(target, 'BatchWriteItem')
  await write(plainItems(50))
  await writes.reached
  isHeld = false
  writes.release()
  await expect(copy([])).rejects.toThrow('Lost the lease')
  expect(batchesOf(target)).toHaveLength(1)
})

test('a batch that backs off frees its in-flight slot', async ({ scene: { target } }) => {
  const { job, write, copy } = await openWriter(target, { maxInflightRequests: 1 })
  const [hot, cold] = plainItems(2)
  const unhook = target.intercept('BatchWriteItem', ({ input }, proceed) =>
    input.RequestItems.new[0].PutRequest.Item.id.S === hot.id.S
      ? failure('ProvisionedThroughputExceededException', 'Hot')
      : proceed(),
  )
  await write([hot])
  const throttled = copy([])
  await until(() => batchesOf(target).length > 0)

  const other = await job.sink.open({ id: '1' }, job)
  await other.write([changeFrom(cold)])
  await other.commit()
  expect(await target.items('new')).toEqual([cold])
  unhook()
  await throttled
})

const withGlobalIndex = {
  GlobalSecondaryIndexes: [
    {
      IndexName: 'copy',
      KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
      Projection: { ProjectionType: 'ALL' },
    },
  ],
}

test.for(['report', 'omit', 'refuse'] as const)(
  "the table's units are charged, not its GSI's, where servers %s consumption",
  async (reporting, { scene: { target } }) => {
    const { copy, budget } = await openWriter(target, {}, withGlobalIndex)
    target.consumedCapacity = reporting
    await copy(plainItems(60, 2 * KB))
    expect(budget.spent).toBe(120)

    // Overwriting a larger item costs its size, which only the server knows.
    await copy(plainItems(60))
    expect(budget.spent).toBe(reporting === 'report' ? 240 : 180)
  },
)

test("the config's limits reach the writer", async ({ scene }) => {
  const { target } = scene
  await fillSource(scene, 200)
  scene.configure({ target: { maxItemsPerBatch: 4, maxInflightRequests: 2 } })
  const inFlight = { now: 0, most: 0 }
  target.intercept('BatchWriteItem', async (_, proceed) => {
    inFlight.most = Math.max(inFlight.most, ++inFlight.now)
    await new Promise((resolve) => setTimeout(resolve, 5))
    inFlight.now--
    return proceed()
  })

  expectExit(await scene.migrate(), 0)
  await expectEqualTables(scene)
  expect(Math.max(...sizesOf(target))).toBe(4)
  expect(inFlight.most).toBeLessThanOrEqual(2)
})
