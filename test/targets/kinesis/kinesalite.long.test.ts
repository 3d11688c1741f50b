import { expect } from 'vitest'
import { awkwardItems, plainKey } from '../../lab/items.js'
import { startKinesalite } from '../../lab/kinesis/kinesalite.js'
import {
  afterScan,
  CAUGHT_UP,
  configureLive,
  createSource,
  version,
} from '../../migration/live-scene.js'
import { test } from '../../scene-test.js'
import { fold, parseRecord, TO_STREAM, type Published } from './scene.js'

const StreamName = 'feed'

test('publishing works against kinesalite, through a split', async ({ scene, onTestFinished }) => {
  const { endpoint, kinesis, active } = await startKinesalite(onTestFinished, StreamName, 2)
  await createSource(scene, { items: 100 })
  await scene.source.put(
    'old',
    awkwardItems().filter((item) => JSON.stringify(item).length < 10_000),
  )
  configureLive(scene, { target: { ...TO_STREAM, endpoint } })
  afterScan(scene, async () => {
    await kinesis.splitShard({
      StreamName,
      ShardToSplit: 'shardId-000000000000',
      NewStartingHashKey: String(2n ** 126n),
    })
    await active()
    await scene.source.put(
      'old',
      [1, 2].flatMap((number) => [0, 1, 2, 3].map((key) => version(number, key))),
    )
    await scene.source.delete('old', plainKey(1))
  })
  const { code, stderr } = await scene.migrate(CAUGHT_UP)
  expect(code, stderr).toBe(0)

  const records: Published[] = []
  for (const { ShardId } of (await active()).Shards ?? []) {
    const { ShardIterator } = await kinesis.getShardIterator({
      StreamName,
      ShardId,
      ShardIteratorType: 'TRIM_HORIZON',
    })
    const { Records = [] } = await kinesis.getRecords({ ShardIterator })
    records.push(...Records.map(({ Data }) => parseRecord(Buffer.from(Data ?? []))))
  }
  expect(fold(records)).toEqual(await scene.source.contents('old'))
})
