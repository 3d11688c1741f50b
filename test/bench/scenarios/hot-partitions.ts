import { limitedCopy, type Trial } from '../limited/copy.js'
import { figure, type Scenario } from '../scenario.js'

const partitions = Array<number>(16).fill(400)
const SUM = 16 * 400
const LEAST_SHARE = 0.8

const source = { scanSegments: 256 }
const atSum = { writeThroughput: 2 * SUM }
const base = { items: 12 * SUM, itemBytes: 200, partitions, settings: { source } }

const trials: Record<string, Trial> = {
  'budget 20,000': base,
  'budget 6,400': { ...base, settings: { source, target: atSum } },
  'whole batches refused': { ...base, wholeBatches: true },
  'default segments': { ...base, settings: {} },
  '1.25 KB items': { ...base, items: 6 * SUM, itemBytes: 1280 },
  'three threads': { ...base, settings: { source, execution: { workers: 3 } } },
  '80 ms away': { ...base, delayMs: 80 },
}

export const run: Scenario = async () => {
  const results = []
  for (const [name, trial] of Object.entries(trials)) {
    const { rate, refusedShare } = await limitedCopy(trial)
    results.push({ name, share: rate() / SUM, refusedShare })
  }

  // The others are done long before the slow one, so only the time until then counts.
  const { rate, refusedShare } = await limitedCopy({
    ...base,
    items: 6 * SUM,
    partitions: partitions.map((_, n) => (n === 5 ? 150 : 1e9)),
    settings: { source, target: atSum },
  })
  results.push({ name: 'budget 6,400, one throttles', share: rate(1, 5) / SUM, refusedShare })

  return {
    title:
      'A copy in 256 segments to 16 partitions that each take 400 units a second, and save up 0.1 s. From the first Scan to the last write. In the last row one partition takes 150 and the others any amount, and seconds 1 to 5 count.',
    rows: results.map(({ name, share, refusedShare }) => ({
      Case: name,
      'Units a second': figure(share * SUM),
      'Of 6,400': `${figure(share * 100)}%`,
      'Items refused': `${figure(refusedShare * 100)}%`,
    })),
    targets: {
      [`at least ${LEAST_SHARE * 100}% of the partitions' sum`]: results.every(
        ({ share }) => share >= LEAST_SHARE,
      ),
    },
  }
}
