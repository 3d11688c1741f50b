import { setMaxListeners } from 'node:events'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { Budget } from '../../src/throughput/budget.js'
import { Meter, unitsPerWindow } from '../lab/meter.js'
import { Random } from '../lab/random.js'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const pass = (seconds: number) => vi.advanceTimersByTimeAsync(seconds * 1000)

/** Workers that spend all they are allowed on a table, which may throttle. */
function spend(budget: Budget, { workers = 8, costOverEstimate = 1 } = {}) {
  const table = new Meter()
  const random = new Random(workers)
  const { signal } = new AbortController()
  setMaxListeners(0, signal)
  const work = async () => {
    for (;;) {
      const estimate = () => budget.requestUnits * (0.2 + 0.8 * random.fraction())
      const reserved = await budget.reserve(estimate, signal)
      const units = reserved * costOverEstimate
      const admitted = table.spend('t', 'write', units)
      const at = performance.now()
      if (admitted)
        table.usage.push({ at, table: 't', kind: 'write', units, indexUnits: 0, items: 1 })
      await new Promise((resolve) => setTimeout(resolve, 2 + random.below(30)))
      budget.settle(reserved, admitted ? { used: units } : { used: 0, refused: units })
    }
  }
  for (let worker = 0; worker < workers; worker++) void work()

  return {
    table,
    /** The least and greatest rate in any 10 s of the next 20. */
    async rates() {
      const from = performance.now()
      await pass(20)
      const usage = table.usage.filter(({ at }) => at >= from)
      const { least, greatest } = unitsPerWindow(usage, 10_000)
      return { least: least / 10, greatest: greatest / 10 }
    },
  }
}

function expectWithin5Percent(rates: { least: number; greatest: number }, of: number): void {
  expect(rates.least).toBeGreaterThanOrEqual(of * 0.95)
  expect(rates.greatest).toBeLessThanOrEqual(of * 1.05)
}

test.each([
  [1, 5],
  [64, 5],
  [1, 40_000],
  [64, 40_000],
])('%i workers keep to half of %i units in any 10 s, the first too', async (workers, capacity) => {
  expectWithin5Percent(await spend(new Budget(capacity, 0.5), { workers }).rates(), capacity / 2)
})

test.each([0.5, 1.4])('what counts is the cost, at %f times the estimate', async (ratio) => {
  const load = spend(new Budget(1000, 1), { costOverEstimate: ratio })
  expectWithin5Percent(await load.rates(), 1000)
})

test('idle time is not saved up for a burst', async () => {
  const budget = new Budget(1000, 1)
  budget.settle(0, { used: 0 })
  await pass(60)
  expectWithin5Percent(await spend(budget, { workers: 64 }).rates(), 1000)
})

test('it slows to what a throttling table can sustain, and recovers', async () => {
  const budget = new Budget(1000, 1)
  const { table, rates } = spend(budget)
  table.limit('t', { write: 100 })
  await pass(60)
  expect((await rates()).least).toBeGreaterThan(80)
  expect(budget.state).toBe('throttled')
  expect(budget.rate).toBeLessThan(200)

  table.limit('t', {})
  await pass(6)
  expectWithin5Percent(await rates(), 1000)
  expect(budget.state).toBe('spent')
})

test.each([
  [0.5, 2000, 1000],
  [0.5, 400, 200],
  [0.6, 2000, 600],
  [0.6, 400, 240],
])('at %f of 1000 units, a change to %i gives %i', async (percent, capacity, expected) => {
  const budget = new Budget(1000, percent)
  const { rates } = spend(budget)
  await pass(1)
  budget.setCapacity(capacity)
  await pass(1)
  expectWithin5Percent(await rates(), expected)
})

test('a cancelled wait costs nothing and leaves no timer', async () => {
  const budget = new Budget(1, 1)
  const stop = new AbortController()
  await budget.reserve(() => 400, stop.signal)
  const estimate = vi.fn(() => 1)
  const waiting = budget.reserve(estimate, stop.signal)
  stop.abort()
  await expect(waiting).rejects.toMatchObject({ name: 'AbortError' })
  expect(estimate).not.toHaveBeenCalled()
  expect(vi.getTimerCount()).toBe(0)
})

test.each([
  [8, false],
  [16, true],
])('with %i of 16 splits throttled, the rate is cut: %s', async (throttledSplits, isCut) => {
  const budget = new Budget(1000, 1)
  for (let turn = 0; turn < 30; turn++) {
    for (let split = 0; split < 16; split++)
      budget.settle(0, {
        used: 1,
        refused: split < throttledSplits ? 25 : 0,
        splitId: String(split),
      })
    await pass(0.1)
  }
  expect(budget.rate < 1000).toBe(isCut)
})

test('throttling under a tiny share does not hold back a larger share', async () => {
  const budget = new Budget(10_000, 1)
  budget.setShare(10)
  for (let n = 0; n < 3; n++) {
    budget.settle(0, { used: 0, refused: 1 })
    await pass(0.3)
  }
  expect(budget.rate).toBeLessThan(10)

  budget.setShare(5000)

  expect(budget.rate).toBeGreaterThan(1000)
})

test('the rate does not sink where a part of every request is refused at any rate', async () => {
  const budget = new Budget(1000, 1)
  for (let window = 0; window < 40; window++) {
    const used = Math.min(budget.rate, 950) / 2
    budget.settle(0, { used, refused: used * (window % 3 === 2 ? 0.35 : 0.6) })
    await pass(0.5)
  }
  expect(budget.rate).toBeGreaterThan(950)
})
