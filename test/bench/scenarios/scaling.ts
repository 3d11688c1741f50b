import { copy, dynaferry } from '../copy.js'
import type { Workload } from '../generated-table.js'
import { figure, type Scenario } from '../scenario.js'

// In its first seconds any run grows to its working size. A smaller N would measure only that.
const workloads: Workload[] = [
  { shape: '100 B', items: 400_000 },
  { shape: '1.25 KB nested', items: 200_000 },
  { shape: '100 KB', items: 4000 },
  { shape: '1.25 KB nested', items: 100_000, writeDelayMs: 50 },
  { shape: '100 KB', items: 2000, writeDelayMs: 200 },
]
const MOST_MB = 200
const MOST_CPU_RATIO = 11
/** A peak depends on when the collector happens to run, so two equal runs differ too. */
const NOISE_PERCENT = 15

export const run: Scenario = async () => {
  const results = []
  for (const workload of workloads) {
    const small = await copy(dynaferry(), workload)
    const large = await copy(dynaferry(), { ...workload, items: workload.items * 10 })
    results.push({ ...workload, small, large, cpuRatio: large.cpuSeconds / small.cpuSeconds })
  }

  return {
    title: 'Peak resident memory and CPU time of a copy, at N items and at ten times as many.',
    rows: results.map(({ shape, items, writeDelayMs = 0, small, large, cpuRatio }) => ({
      Items: shape,
      'Write delay ms': figure(writeDelayMs),
      N: figure(items),
      'MB at N': figure(small.peakMB),
      'MB at 10 N': figure(large.peakMB),
      'Times the CPU': figure(cpuRatio, 1),
      'Items per CPU-second at 10 N': figure(large.itemsPerCpuSecond),
    })),
    targets: {
      [`under ${MOST_MB} MB`]: results.every(
        ({ small, large }) => Math.max(small.peakMB, large.peakMB) < MOST_MB,
      ),
      [`no growth beyond ${NOISE_PERCENT}%`]: results.every(
        ({ small, large }) => large.peakMB / small.peakMB <= 1 + NOISE_PERCENT / 100,
      ),
      [`at most ${MOST_CPU_RATIO} times the CPU`]: results.every(
        ({ cpuRatio }) => cpuRatio <= MOST_CPU_RATIO,
      ),
    },
  }
}
