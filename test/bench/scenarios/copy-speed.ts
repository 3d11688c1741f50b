import { copy, dynaferry, floor, npmCopy, sdkCopy, type Contender } from '../copy.js'
import type { Workload } from '../generated-table.js'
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
      Items: `${figure(result.received)} of ${result.shape}`,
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
  const { shape } = workload
  const renames = [{ from: 'paid', to: 'settled' }]
  const others: Record<string, Contender> = {
    'copy-dynamodb-table': npmCopy,
    dynaferry: dynaferry(),
    ...(shape === NESTED && { [RENAMING]: dynaferry({ renames }) }),
  }
  const baseline = await copy(sdkCopy, workload)
  const results = [{ name: 'plain SDK client', ...baseline }]
  for (const [name, contender] of Object.entries(others)) {
    results.push({ name, ...(await copy(contender, workload)) })
  }
  const least = await copy(floor, workload)
  return [...results, { name: 'floor', ...least }].map((result) => ({
    ...result,
    shape,
    ratio: baseline.cpuSeconds / result.cpuSeconds,
    share: least.cpuSeconds / result.cpuSeconds,
  }))
}
