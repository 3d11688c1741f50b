import { expect } from 'vitest'
import { plainItems } from '../../lab/items.js'
import type { Scene, Settings } from '../../lab/scene.js'
import { test } from '../../scene-test.js'
import { callsOf, expectToFoldEqual, publishOnce } from './scene.js'

/**
 * The lab throttles whatever exceeds a shard's rates in any one second. A few records always may,
 * since a pause of either process makes requests arrive together.
 */
async function publishAll(
  scene: Scene,
  items: [count: number, bytes: number],
  shards: number,
  settings?: Settings,
) {
  await scene.source.createTable('old')
  await scene.source.put('old', plainItems(...items))
  const stream = publishOnce(scene, settings, shards)
  const finish = async (mostThrottled: number) => {
    const { code, stderr } = await scene.migrate()
    expect(code, stderr).toBe(0)
    await expectToFoldEqual(scene, stream)
    expect(stream.throttled.records).toBeLessThanOrEqual(mostThrottled)
  }
  return { stream, finish }
}

test('small records keep to 1,000 a second for each shard, on three threads too', async ({
  scene,
}) => {
  const settings = { execution: { workers: 3 }, source: { scanSegments: 6 } }
  const { stream, finish } = await publishAll(scene, [5000, 50], 2, settings)
  // Half of all records go to the shard that stays whole, whatever the others could take.
  stream.split()
  await finish(500)
})

test('large records keep to 1 MiB a second', async ({ scene }) => {
  const { finish } = await publishAll(scene, [8, 400_000], 1)
  await finish(1)
})

test('a fixed partition key keeps to the rate of one shard', async ({ scene }) => {
  const { stream, finish } = await publishAll(scene, [1800, 50], 4, {
    target: { partitioner: 'fixed' },
  })
  await finish(200)
  expect(stream.shards.filter(({ records }) => records.length > 0)).toHaveLength(1)
})

test('a merge lowers the rate', async ({ scene }) => {
  const { stream, finish } = await publishAll(scene, [3600, 50], 2)
  const remove = scene.target.intercept('PutRecords', (_, proceed) => {
    remove()
    stream.merge()
    return proceed()
  })
  await finish(900)
})

test('many shards share calls, within the limits of one', async ({ scene }) => {
  const { finish } = await publishAll(scene, [6000, 50], 200)
  await finish(0)
  expect(callsOf(scene).length).toBeLessThan(200)
})
