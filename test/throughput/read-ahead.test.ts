import { Readable } from 'node:stream'
import { setImmediate, setTimeout } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import { ReadAhead } from '../../src/engine/pipeline/read-ahead.js'
import { runSlice } from '../../src/engine/pipeline/slice.js'
import { PageSizer } from '../../src/throughput/page-sizer.js'
import { isThreadBusy } from '../../src/throughput/thread-load.js'

vi.mock('../../src/throughput/thread-load.js')

/** The slices end with the test. */
function readAheadsOf(slices: number, stop = new AbortController()) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  const all = Array.from({ length: slices }, () => new ReadAhead(stop.signal, slices))
  onTestFinished(async () => {
    stop.abort()
    await setImmediate()
    all.forEach((readAhead) => readAhead.endSlice())
    vi.mocked(isThreadBusy).mockReturnValue(false)
    vi.runAllTimers()
    vi.useRealTimers()
  })
  return all
}

test.for([
  { slices: 32, limit: 'nothing', readsAhead: true, sizeMultiplier: 1 },
  { slices: 32, limit: 'the processor', readsAhead: false, sizeMultiplier: 2 },
  { slices: 32, limit: 'the target', readsAhead: false, sizeMultiplier: 2 },
  { slices: 4, limit: 'the target', readsAhead: true, sizeMultiplier: 1 },
])('with $slices slices and $limit as the limit', async ({ slices, limit, ...expected }) => {
  vi.mocked(isThreadBusy).mockReturnValue(limit === 'the processor')
  const [readAhead] = readAheadsOf(slices)
  let isWritten = false
  const writing = setImmediate().then(() => void (isWritten = true))

  await readAhead.waitToRead(writing, limit === 'the target')

  expect({ readsAhead: !isWritten, sizeMultiplier: readAhead.sizeMultiplier }).toEqual(expected)
})

/** After a second on a busy thread, all of 32 slices ask to read. */
async function onBusyThread(stop?: AbortController) {
  vi.mocked(isThreadBusy).mockReturnValue(true)
  const readAheads = readAheadsOf(32, stop)
  const outcomes: (number | string)[] = []
  const ask = (n: number) =>
    readAheads[n].waitToRead(Promise.resolve(), false).then(
      () => outcomes.push(n),
      (error) => outcomes.push(error.name),
    )
  await ask(0)
  for (let window = 0; window < 20; window++) {
    vi.advanceTimersByTime(50)
    await readAheads[0].waitToRead(Promise.resolve(), false)
  }
  for (let n = 1; n < readAheads.length; n++) void ask(n)
  await setImmediate()
  return { ask, outcomes }
}

test('on a busy thread, a few slices read at a time, and the others follow in order', async () => {
  const { ask, outcomes } = await onBusyThread()
  expect(outcomes).toEqual([0, 1, 2, 3])

  void ask(2)
  void ask(0)
  await setImmediate()

  expect(outcomes).toEqual([0, 1, 2, 3, 4, 5])
})

test('slices that are stuck in their turn give it up, even if other work keeps the thread busy', async () => {
  const { outcomes } = await onBusyThread()

  vi.advanceTimersByTime(100)
  await setImmediate()

  expect(outcomes).toEqual([0, 1, 2, 3, 4, 5, 6, 7])
})

test('once the thread idles, all slices read again', async () => {
  const { outcomes } = await onBusyThread()

  vi.mocked(isThreadBusy).mockReturnValue(false)
  vi.advanceTimersByTime(150)
  await setImmediate()

  expect(outcomes).toHaveLength(32)
})

test('a stop ends the wait for a turn', async () => {
  const stop = new AbortController()
  const { outcomes } = await onBusyThread(stop)

  stop.abort()
  await setImmediate()

  expect(outcomes.slice(4)).toEqual(Array(28).fill('AbortError'))
})

// The branches of a source each take a page as a slice of its own, while the slice that read it holds a turn.
test('a slice whose page is its last needs no turn', async () => {
  await onBusyThread()
  const writer = { write: async () => {}, commit: async () => null }
  const pipeline = {
    source: { read: () => Readable.from([{ changes: [], cursor: 1, done: true }]) },
    sourceKeys: [],
    keysRepeat: false,
    shape: (change) => change,
    sink: { open: async () => writer },
    reject: async () => {},
    pageSizer: new PageSizer(),
  }
  const limits = { ms: 1000, pageMs: 250, pageItems: 10, pageBytes: 1000, slices: 32 }

  const running = runSlice(pipeline, { split: { id: '0' }, limits }, new AbortController().signal)

  expect(await Promise.race([running, setTimeout(2000, 'waiting')])).toMatchObject({ done: true })
})
