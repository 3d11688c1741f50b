import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { simulate } from './simulation.js'

vi.mock('node:timers/promises', () => ({
  setTimeout: (ms: number) => new Promise((resolve) => setTimeout(resolve, ms)),
  setImmediate: () => Promise.resolve(),
}))
beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const partitions = Array<number>(16).fill(400)
const SUM = 16 * 400
const hot = { items: 6 * SUM, itemBytes: 200, segments: 256, partitions }
const far = { items: 100_000, itemBytes: 100, segments: 32, delayMs: 80 }

test.for([
  ['a budget of their sum', { budget: SUM }],
  ['a budget far above it', { budget: 1e6 }],
  ['a server that refuses whole batches', { wholeBatches: true }],
  ['batches larger than a partition ever takes', { items: 2 * SUM, itemBytes: 4096 }],
] as const)('throttling partitions are all kept busy, with %s', async ([, trial]) => {
  const { rate } = await simulate({ ...hot, ...trial })
  expect(rate() / SUM).toBeGreaterThan(0.8)
})

test('partitions that meter by the second are not taken for slower than they are', async () => {
  const { rate } = await simulate({ ...hot, items: 10 * SUM, byTheSecond: true })
  expect(rate() / SUM).toBeGreaterThan(0.9)
})

test('a few throttled partitions neither shrink the budget nor slow the others', async () => {
  const { rate, leastBudget } = await simulate({
    ...hot,
    budget: SUM,
    partitions: partitions.map((_, n) => (n % 5 === 2 ? 150 : 1e9)),
  })
  // After that, only the segments of the slow partitions are left.
  expect(leastBudget(4)).toBe(SUM)
  expect(rate(1, 4) / SUM).toBeGreaterThan(0.95)
})

test('a few small partitions that all throttle are not flooded with retries', async () => {
  const table = { partitions: Array(4).fill(250), itemBytes: 100, items: 40_000 }
  const { rate, refusedShare } = await simulate({ ...table, segments: 16 })
  expect(refusedShare).toBeLessThan(0.6)
  expect(rate()).toBeGreaterThan(900)
})

test('a table that throttles as a whole is backed off from', async () => {
  const table = { capacity: 1000, burstSeconds: 1 }
  const { rate, leastBudget, refusedShare } = await simulate({
    ...table,
    items: 20_000,
    itemBytes: 200,
    segments: 32,
  })
  expect(leastBudget()).toBeLessThan(table.capacity)
  expect(refusedShare).toBeLessThan(0.75)
  expect(rate()).toBeGreaterThan(0.9 * table.capacity)
})

test.for([32, 1])(
  'a distant target is written at the full budget from %i segments',
  async (segments) => {
    const { rate, seconds } = await simulate({ ...far, segments })
    expect(rate(1.5, seconds - 0.5) / 20_000).toBeGreaterThan(0.95)
  },
)

test.for([1, 64])('%i segments write within 5% of the budget in any 10 s', async (segments) => {
  const budget = 1000
  const { rate, seconds } = await simulate({ items: 15 * budget, itemBytes: 200, segments, budget })
  const starts = Array.from({ length: Math.floor((seconds - 10) * 10) }, (_, n) => n / 10)
  const shares = starts.map((start) => rate(start, start + 10) / budget)
  expect(shares.length).toBeGreaterThan(40)
  expect(Math.min(...shares)).toBeGreaterThanOrEqual(0.95)
  expect(Math.max(...shares)).toBeLessThanOrEqual(1.05)
})

test('the last segment gets the whole budget', async () => {
  const { rate, seconds } = await simulate({ ...far, items: 150_000, skew: 0.7 })
  expect(rate(seconds - 3, seconds - 0.5) / 20_000).toBeGreaterThan(0.95)
})

test('maxInflightRequests holds, however distant the target', async () => {
  const { mostInFlight } = await simulate({ ...far, items: 30_000, maxInflightRequests: 20 })
  expect(mostInFlight).toBe(20)
})

test('a server that only gets slower is not sent ever more at once', async () => {
  const { mostInFlight } = await simulate({ ...far, items: 30_000, writesPerSecond: 200 })
  expect(mostInFlight).toBeLessThanOrEqual(100)
})
