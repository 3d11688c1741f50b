import { once } from 'node:events'
import type { Server } from 'node:http'
import { createRequire } from 'node:module'
import type { AddressInfo } from 'node:net'
import { expect, onTestFinished } from 'vitest'
import { awkwardItems, plainKey } from '../../lab/items.js'
import { until } from '../../lab/until.js'
import {
  afterScan,
  CAUGHT_UP,
  configureLive,
  createSource,
  version,
} from '../../migration/live-scene.js'
import { test } from '../../scene-test.js'
import { fold, parseRecord, TO_STREAM, type Published } from './scene.js'

const kinesalite = createRequire(import.meta.url)('kinesalite') as (options: object) => Server

interface Replies {
  StreamDescriptionSummary: { StreamStatus: string }
  Shards: { ShardId: string }[]
  ShardIterator: string
  Records: { Data: string }[]
}

test('publishing works against kinesalite, through a split', async ({ scene }) => {
  const server = kinesalite({ createStreamMs: 0, updateStreamMs: 0 }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close())
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  const call = async (operation: string, input: object = {}) => {
    const headers = {
      'content-type': 'application/x-amz-json-1.1',
      'x-amz-target': `Kinesis_20131202.${operation}`,
      'x-amz-date': '20260101T000000Z',
      authorization: 'AWS4-HMAC-SHA256 Credential=a, SignedHeaders=a, Signature=a',
    }
    const body = JSON.stringify({ StreamName: 'feed', ...input })
    const reply = await fetch(endpoint, { method: 'POST', headers, body })
    const text = await reply.text()
    expect(reply.status, text).toBe(200)
    return JSON.parse(text || '{}') as Replies
  }
  const isActive = async () =>
    (await call('DescribeStreamSummary')).StreamDescriptionSummary.StreamStatus === 'ACTIVE'
  await call('CreateStream', { ShardCount: 2 })
  await until(isActive)

  await createSource(scene, { items: 100 })
  await scene.source.put(
    'old',
    awkwardItems().filter((item) => JSON.stringify(item).length < 10_000),
  )
  configureLive(scene, { target: { ...TO_STREAM, endpoint } })
  afterScan(scene, async () => {
    await call('SplitShard', {
      ShardToSplit: 'shardId-000000000000',
      NewStartingHashKey: String(2n ** 126n),
    })
    await until(isActive)
    await scene.source.put(
      'old',
      [1, 2].flatMap((number) => [0, 1, 2, 3].map((key) => version(number, key))),
    )
    await scene.source.delete('old', plainKey(1))
  })
  const { code, stderr } = await scene.migrate(CAUGHT_UP)
  expect(code, stderr).toBe(0)

  const records: Published[] = []
  for (const { ShardId } of (await call('ListShards')).Shards) {
    const { ShardIterator } = await call('GetShardIterator', {
      ShardId,
      ShardIteratorType: 'TRIM_HORIZON',
    })
    const { Records } = await call('GetRecords', { ShardIterator })
    records.push(...Records.map(({ Data }) => parseRecord(Buffer.from(Data, 'base64'))))
  }
  expect(fold(records)).toEqual(await scene.source.contents('old'))
})
