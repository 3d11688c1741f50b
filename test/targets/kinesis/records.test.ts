import { readFileSync } from 'node:fs'
import { describe, expect } from 'vitest'
import {
  awsExport,
  EXPORT_TIME,
  itemLines,
  recordLine,
  tableDescription,
} from '../../lab/exports.js'
import { awkwardItems, plainItems, plainKey } from '../../lab/items.js'
import { canonical } from '../../lab/wire.js'
import { afterScan, catchUp, createSource, version } from '../../migration/live-scene.js'
import { test } from '../../scene-test.js'
import {
  expectToFoldEqual,
  fold,
  OVERSIZED,
  publish,
  publishLive,
  publishOnce,
  recordsOf,
} from './scene.js'

const fromExport = (path: string, more = {}) => ({
  ...{ table: undefined, endpoint: undefined, credentials: undefined, region: undefined },
  type: 'dynamodb-s3-export',
  path,
  ...more,
})

describe.concurrent('published records', () => {
  test('the snapshot holds every item exactly, once', async ({ scene }) => {
    const items = awkwardItems().filter((item) => JSON.stringify(item).length < 1_000_000)
    await scene.source.createTable('old')
    await scene.source.put('old', items)
    const stream = publishOnce(scene, {}, 16)
    await publish(scene)

    await expectToFoldEqual(scene, stream)
    const records = recordsOf(stream)
    expect(records).toHaveLength(items.length)
    for (const record of records)
      expect(record).toMatchObject({ eventName: 'INSERT', phase: 'snapshot', tableName: 'old' })
  })

  test('every change follows, with its shard, sequence number and time', async ({ scene }) => {
    const source = await createSource(scene, { items: 0 })
    const stream = publishLive(scene)
    const before = Date.now() - 1000
    afterScan(scene, async () => {
      await scene.source.put('old', [version(1), version(2), version(3)])
      await scene.source.delete('old', plainKey(0))
    })
    await publish(scene)

    const records = recordsOf(stream)
    expect(records.map(({ eventName, dynamodb }) => [eventName, dynamodb.NewImage])).toEqual([
      ['INSERT', version(1)],
      ['MODIFY', version(2)],
      ['MODIFY', version(3)],
      ['REMOVE', undefined],
    ])
    const shard = source.current?.openShards[0]
    expect(records.map(({ dynamodb }) => dynamodb.SequenceNumber)).toEqual(
      shard?.changes.map(({ sequence }) => String(sequence)),
    )
    for (const { phase, shardId, dynamodb } of records) {
      expect([phase, shardId, dynamodb.Keys]).toEqual(['change', shard?.id, plainKey(0)])
      expect(dynamodb.ApproximateCreationDateTime).toBeGreaterThan(before)
      expect(dynamodb.ApproximateCreationDateTime).toBeLessThanOrEqual(Date.now())
    }
  })

  test('a refetched change carries the record that named its key', async ({ scene }) => {
    const source = await createSource(scene, { items: 2, view: 'KEYS_ONLY' })
    const stream = publishLive(scene, {}, 1)
    afterScan(scene, async () => {
      await scene.source.put('old', version(1))
      await scene.source.delete('old', plainKey(1))
    })
    await publish(scene)

    await expectToFoldEqual(scene, stream)
    const sequences = source.current?.openShards[0]?.changes.map(({ sequence }) => String(sequence))
    const changes = recordsOf(stream).filter(({ phase }) => phase === 'change')
    const byEvent = changes.map(({ eventName, dynamodb }) => [eventName, dynamodb.SequenceNumber])
    expect(Object.fromEntries(byEvent)).toEqual({ MODIFY: sequences?.[0], REMOVE: sequences?.[1] })
  })

  test('shaping applies, and an item that stops passing is removed', async ({ scene }) => {
    await createSource(scene, { items: 2 })
    const stream = publishLive(scene, {
      where: [{ attribute: 'n', op: 'exists' }],
      attributes: ['n'],
      renames: [{ from: 'id', to: 'pk' }],
    })
    afterScan(scene, () => scene.source.put('old', version(1)))
    await publish(scene)

    const records = recordsOf(stream)
    expect(fold(records)).toEqual([canonical({ pk: plainKey(1).id, n: { N: '1' } })])
    expect(records.filter(({ phase }) => phase === 'change')).toMatchObject([
      { eventName: 'REMOVE', dynamodb: { Keys: { pk: plainKey(0).id } } },
    ])
  })

  test('an export and its incremental fold to the later state', async ({ scene }) => {
    const root = scene.folder.path
    const full = awsExport([itemLines([version(1, 0), version(1, 1)])]).saveTo(root)
    const changes = [recordLine(plainKey(0)), recordLine(plainKey(1), { NewImage: version(2, 1) })]
    const later = awsExport([changes], { from: EXPORT_TIME, time: EXPORT_TIME + 3_600_000 })
    const source = fromExport(full, { tableDescription, incrementalExports: [later.saveTo(root)] })
    const stream = publishOnce(scene, { source })
    await publish(scene)
    expect(fold(recordsOf(stream))).toEqual([canonical(version(2, 1))])
  })

  test('an export that does not name its key is refused', async ({ scene }) => {
    const path = awsExport([itemLines(plainItems(1))]).saveTo(scene.folder.path)
    publishOnce(scene, { source: fromExport(path) })
    const { code, summary } = await catchUp(scene)
    expect(code).toBe(2)
    expect(summary?.error).toMatchObject({ hint: 'Set source.tableDescription.' })
  })

  test('an item with no key, or that is not JSON, is rejected', async ({ scene }) => {
    const lines = [
      ...itemLines([version(1), { other: { S: 'a' } }]),
      '{"Item":{"id":{"S":"a\tb"}}}',
    ]
    const path = awsExport([lines]).saveTo(scene.folder.path)
    const source = fromExport(path, { tableDescription })
    const stream = publishOnce(scene, { source, target: { onRejectedItem: 'record' } })
    const { code, summary } = await catchUp(scene)
    expect([code, summary?.rejected]).toEqual([5, 2])
    expect(fold(recordsOf(stream))).toEqual([canonical(version(1))])
  })

  test('an oversized record fails the run, or goes to the rejects file', async ({ scene }) => {
    await scene.source.createTable('old')
    await scene.source.put('old', [OVERSIZED, version(1)])
    publishOnce(scene)
    const failed = await catchUp(scene)
    expect(failed.code).toBe(3)
    expect(failed.stderr).toMatch(/"oversized".* was rejected: its record has \d+ bytes/)

    const stream = publishOnce(scene, { target: { onRejectedItem: 'record' } })
    const { code, summary } = await catchUp(scene, { restart: true })
    expect([code, summary?.written, summary?.rejected]).toEqual([5, 1, 1])
    expect(readFileSync(String(summary?.rejectsPath), 'utf8')).toContain('oversized')
    expect(fold(recordsOf(stream))).toEqual([canonical(version(1))])
  })
})
