import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { Pace } from '../../src/throughput/pace.js'

const IDEAL_MS = 250

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

/** The sizes of the pages written to a target that takes time only when a batch of 25 fills. */
function pageSizes(pace: Pace, batchMs: number): number[] {
  let open = 0
  return Array.from({ length: 100 }, () => {
    const { items } = pace
    open += items
    const tookMs = Math.floor(open / 25) * batchMs
    vi.advanceTimersByTime(tookMs)
    pace.record({ items, tookMs }, IDEAL_MS)
    open %= 25
    return items
  })
}

test('pages settle at what the target takes in the ideal time, and follow it', () => {
  const pace = new Pace()
  for (const batchMs of [1000, 1, 100]) {
    const ideal = (25 * IDEAL_MS) / batchMs
    const settled = pageSizes(pace, batchMs).slice(50)
    expect(Math.min(...settled)).toBeGreaterThan(ideal / 2)
    expect(Math.max(...settled)).toBeLessThan(ideal * 2)
  }
})

test('pages that are taken at once prove nothing at first', () => {
  const pace = new Pace({ rate: 20_000 })
  expect(Math.max(...pageSizes(pace, 0))).toBe(25)
})

test('empty pages say nothing of the pace', () => {
  const pace = new Pace()
  pageSizes(pace, 1)
  const { items } = pace
  for (let page = 0; page < 200; page++) pace.record({ items: 0, tookMs: 0 }, IDEAL_MS)
  expect(pace.items).toBe(items)
})
