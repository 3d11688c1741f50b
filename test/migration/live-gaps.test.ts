import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'vitest'
import { plainKey } from '../lab/items.js'
import type { Item } from '../lab/server.js'
import { test } from '../scene-test.js'
import {
  afterScan,
  catchUp,
  configureLive,
  createSource,
  expectToEndEqual,
  replaying,
  replicate,
  version,
  type Result,
} from './live-scene.js'

/** A shard that is not found is asked after again for a few seconds, unless retries end sooner. */
const retry = { baseMs: 5, maxMs: 50, maxElapsedSeconds: 0.2 }

function expectGap({ code, stderr, summary }: Result, what: RegExp): void {
  expect(code, stderr).toBe(4)
  expect(summary).toMatchObject({
    status: 'gap',
    error: {
      message: expect.stringMatching(what) as string,
      hint: expect.stringContaining('dynaferry migrate --res') as string,
    },
  })
}

test.concurrent('a snapshot that takes twice the retention ends equal', async ({ scene }) => {
  // Time is counted in pages here, so that the machine's speed cannot decide the outcome.
  const [pages, retainedPages] = [8, 4]
  const { source } = scene
  const stream = await createSource(scene, { items: pages })
  configureLive(scene, { target: { maxBufferedItems: 1 }, stream: { roundIntervalSeconds: 0.01 } })
  const readAt: number[] = []
  source.intercept('Scan', async ({ input }, proceed) => {
    if (input.TotalSegments === undefined) return proceed()
    const reply = await proceed()
    const [copied] = reply.body.Items as Item[]
    if (copied) await source.put('old', { ...copied, changed: { BOOL: true } })
    readAt.push(Date.now())
    if (readAt.length === 3) stream.rollOver()
    for (const shard of stream.current?.shards ?? []) shard.trim(readAt.at(-1 - retainedPages) ?? 0)
    await sleep(20)
    return reply
  })

  await expectToEndEqual(scene)

  expect(readAt.length).toBeGreaterThanOrEqual(2 * retainedPages)
  expect(stream.current?.shards[0]?.listed).toBe(false)
})

test.concurrent('trimmed records are a gap until --restart', async ({ scene }) => {
  const stream = await createSource(scene)
  configureLive(scene)
  const run = scene.start()
  await replaying(run)
  await replicate(scene, version(1))
  await scene.source.put('old', version(2))
  stream.trim()

  expectGap(await run.exited, /trimmed before they were read/)
  expectGap(await catchUp(scene), /trimmed before they were read/)
  await expectToEndEqual(scene, catchUp(scene, { restart: true }))
})

test.concurrent('records trimmed before a new shard is opened are a gap', async ({ scene }) => {
  const stream = await createSource(scene)
  configureLive(scene)
  afterScan(scene, async () => {
    const child = stream.rollOver()
    await scene.source.delete('old', plainKey(0))
    stream.trim(child)
  })

  expectGap(await catchUp(scene), /trimmed before they were read/)
})

test.concurrent.for([
  ['that was listed', 0, /gone, and was not read to its end/],
  ['that only its child names', 1, /gone, and was never read/],
] as const)('a vanished shard %s is a gap', async ([, generation, message], { scene }) => {
  const stream = await createSource(scene)
  configureLive(scene, { retry })
  afterScan(scene, () => {
    stream.rollOver(stream.rollOver())
    stream.vanish(stream.shards()[generation]?.id ?? '')
  })

  expectGap(await catchUp(scene), message)
})

test.concurrent('a replaced stream is a gap, on the next run too', async ({ scene }) => {
  const stream = await createSource(scene)
  configureLive(scene)
  afterScan(scene, () => stream.replace())

  expectGap(await catchUp(scene), /turned off or replaced/)
  expectGap(await catchUp(scene), /turned off or replaced/)
  expect(stream.all).toHaveLength(2)
})

test.concurrent('a stale description from before the stream is no gap', async ({ scene }) => {
  await createSource(scene, { view: 'none' })
  const before = await scene.source.call('DescribeTable', { TableName: 'old' })
  let staleLeft = 0
  scene.source.intercept('DescribeTable', async (_, proceed) => {
    const reply = await proceed()
    return staleLeft-- > 0 ? { ...reply, body: before } : reply
  })
  afterScan(scene, () => (staleLeft = 2))
  configureLive(scene)

  await expectToEndEqual(scene)
})

test.concurrent(
  'an idle shard left unread past the retention is a gap, and stays one',
  async ({ scene }) => {
    await createSource(scene)
    configureLive(scene)
    await expectToEndEqual(scene)
    await sleep(100)

    configureLive(scene, { stream: { retentionSeconds: 0.1 } })
    expectGap(await catchUp(scene), /keeps only 0.1 s/)
    configureLive(scene)
    expectGap(await catchUp(scene), /keeps only 0.1 s/)
  },
)

test.concurrent('what was trimmed before the mark is no gap', async ({ scene }) => {
  const stream = await createSource(scene)
  await scene.source.put('old', version(1))
  stream.rollOver()
  await scene.source.put('old', version(2))
  stream.trim()
  configureLive(scene)
  afterScan(scene, () => scene.source.put('old', version(3, 1)))

  await expectToEndEqual(scene)
})

test.concurrent('a trim is a gap on a shard that had given no record yet', async ({ scene }) => {
  const stream = await createSource(scene)
  configureLive(scene)
  await expectToEndEqual(scene)

  await scene.source.put('old', version(1))
  stream.trim()

  expectGap(await catchUp(scene), /trimmed/)
})
