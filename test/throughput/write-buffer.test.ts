import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { BatchWriter } from '../../src/adapters/batch-writer.js'
import { WriteBuffer } from '../../src/throughput/write-buffer.js'
import { MB } from '../lab/wire.js'

test.each([
  ['its maximum of items', 1, 100],
  ['6 MB', MB, 6],
])('a buffer holds %s, then admits one for each that leaves', async (_, bytes, fitting) => {
  const buffer = new WriteBuffer(100)
  const { signal } = new AbortController()
  let admitted = 0
  for (let n = 0; n < fitting + 3; n++) void buffer.add(bytes, signal).then(() => admitted++)
  await nextTurn()
  expect(admitted).toBe(fitting)
  expect(buffer.tryAdd(bytes)).toBe(false)

  buffer.remove(2, 2 * bytes)
  await nextTurn()
  expect(admitted).toBe(fitting + 2)
})

test('writers that share a full buffer still send whole batches', async () => {
  const settings = { buffer: new WriteBuffer(Infinity), halted: new AbortController().signal }
  const lengths: number[] = []
  const transport = {
    bytesOf: () => 1250,
    unitsOf: () => 1,
    limits: () => ({ items: 25, units: Infinity, bytes: Infinity }),
    dispatch(entries) {
      lengths.push(entries.length)
      return Promise.resolve({ done: nextTurn(0) })
    },
  }
  const writers = Array.from({ length: 32 }, () => new BatchWriter(transport, settings))

  await Promise.all(writers.map((one) => one.write(Array(1000).fill(0)).then(() => one.commit())))

  expect(lengths).toEqual(Array(32 * 40).fill(25))
})
