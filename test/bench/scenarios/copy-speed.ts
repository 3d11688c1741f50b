import { copy, dynaferry, floor, npmCopy, sdkCopy, type Contender } from '../copy.js'
import type { Workload } from '../generated-table.js'
import { meanOfRuns, medianInTurns } from '../in-turns.js'
import { figure, type Scenario } from '../scenario.js'

const NESTED = '1.25 KB nested'
const RENAMING = 'dynaferry, renaming'
const LEAST_RATIO = { dynaferry: 7, [RENAMING]: 5 }

const workloads: Workload[] = [
  { shape: '100 B', items: 500_000 },
  { shape: NESTED, items: 300_000 },
  { shape: '100 KB', items: 5000 },
]

export const run: Scenario = async () => {
  const results = []
  for (const workload of workloads) results.push(...(await race(workload)))
  const nested = results.filter(({ shape }) => shape === NESTED)

  return {
    title: 'A copy of the same table by each contender.',
    rows: results.map((result) => ({
      Items: `${figure(result.items)} of ${result.shape}`,
      Contender: result.name,
      'Items per CPU-second': figure(result.itemsPerCpuSecond),
      Ratio: figure(result.ratio, 1),
      'Share of floor': `${figure(100 * result.share)}%`,
      'CPU s': figure(result.cpuSeconds, 1),
      'Peak MB': figure(result.peakMB),
    })),
    targets: Object.fromEntries(
      Object.entries(LEAST_RATIO).map(([contender, least]) => [
        `${contender}: at least ${least} times the baseline on ${NESTED} items`,
        nested.some(({ name, ratio }) => name === contender && ratio >= least),
      ]),
    ),
  }
}

async function race(workload: Workload) {
  const { shape, items } = workload
  const renames = [{ from: 'paid', to: 'settled' }]
  const contenders: Record<string, Contender> = {
    'plain SDK client': sdkCopy,
    dynaferry: dynaferry(),
    ...(shape === NESTED && { [RENAMING]: dynaferry({ renames }) }),
    floor,
  }
  const results = await medianInTurns(
    Object.values(contenders),
    (contender) => meanOfRuns(() => copy(contender, workload)),
    // Only these items have targets, and a round takes over a minute.
    { rank: ({ cpuSeconds }) => cpuSeconds, rounds: shape === NESTED ? 3 : 1 },
  )
  const [baseline, least] = [results[0], results.at(-1)!]
  const named = Object.keys(contenders).map((name, n) => ({ name, ...results[n] }))
  const npmPackage = { name: 'copy-dynamodb-table', ...(await copy(npmCopy, workload)) }
  return named.toSpliced(1, 0, npmPackage).map((result) => ({
    ...workload,
    ...result,
    itemsPerCpuSecond: items / result.cpuSeconds,
    ratio: baseline.cpuSeconds / result.cpuSeconds,
    share: least.cpuSeconds / result.cpuSeconds,
  }))
}
