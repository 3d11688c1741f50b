import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { PartedBudget } from '../../src/throughput/parted-budget.js'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

function twoParts() {
  const whole = new PartedBudget({ capacity: 1000, percent: 0.9, burstSeconds: 0.03 })
  const [first, second] = whole.divideInto(['a', 'b'])
  return { whole, first, second }
}

test('each part has the share of its rate that the whole has', () => {
  const { whole, first, second } = twoParts()
  whole.lend(1200)
  expect([whole.ceiling, first.rate, second.rate]).toEqual([1800, 300, 300])
  whole.borrow(900)
  expect([first.rate, second.rate]).toEqual([450, 450])
  expect(whole.divideInto(['a', 'c', 'd'])[0]).toBe(first)
  expect([whole.ceiling, first.rate]).toEqual([2700, 300])
})

test('one busy part makes a worker ask for more', async () => {
  const { whole, first } = twoParts()
  vi.advanceTimersByTime(1000)
  expect(whole.tell().isWanting).toBe(false)
  first.settle(await first.reserve(() => 100, new AbortController().signal), { used: 100 })
  expect(whole.tell()).toMatchObject({ spent: 100, isWanting: true })
})

test('refusals under a small share do not hold a part near nothing once it has more', () => {
  const { whole, first, second } = twoParts()
  whole.borrow(18)
  for (let window = 0; window < 3; window++) {
    first.settle(0, { used: 0, refused: 1 })
    vi.advanceTimersByTime(600)
  }
  whole.borrow(1800)
  expect([first.rate, second.rate, whole.state]).toEqual([180, 900, 'throttled'])
})
