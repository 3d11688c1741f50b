import { limitedCopy, type Trial } from '../limited/copy.js'
import { figure, type Scenario } from '../scenario.js'

const BUDGET = 20_000
const SECONDS = 12
const MOST_MB = 200

const of = (itemBytes: number, scanSegments?: number): Trial => ({
  items: Math.round((BUDGET * SECONDS) / Math.ceil(itemBytes / 1024)),
  itemBytes,
  delayMs: 80,
  settings: { source: { scanSegments } },
})

// A page holds 1 MB, so one segment cannot read more than 12.5 MB a second over this link.
const trials: Record<string, Trial> = {
  '100 B': of(100),
  '1 KB': of(1024),
  '1.25 KB': of(1280),
  '100 KB': of(102_400),
  '100 B, 1 segment': of(100, 1),
  '100 B, half in one segment': { ...of(100), skew: 0.5 },
}

export const run: Scenario = async () => {
  const results = []
  for (const [name, trial] of Object.entries(trials)) {
    const { rate, seconds, mostInFlight, peakMB } = await limitedCopy(trial)
    const [whole, steady] = [rate() / BUDGET, rate(1.5, seconds - 0.5) / BUDGET]
    results.push({ name, whole, steady, mostInFlight, peakMB })
  }

  return {
    title:
      'A copy with 80 ms added to every request, as a share of the default budget of 20,000 units. The whole runs from the first Scan to the last write, about 12 s. The steady part leaves out its first 1.5 s and its last 0.5 s.',
    rows: results.map(({ name, whole, steady, mostInFlight, peakMB }) => ({
      Items: name,
      Steady: `${figure(steady * 100, 1)}%`,
      Whole: `${figure(whole * 100, 1)}%`,
      'Most writes in flight': figure(mostInFlight),
      'Peak MB': figure(peakMB),
    })),
    targets: {
      'within 5% of the budget': results.every(({ steady }) => Math.abs(steady - 1) <= 0.05),
      [`under ${MOST_MB} MB`]: results.every(({ peakMB }) => peakMB < MOST_MB),
    },
  }
}
