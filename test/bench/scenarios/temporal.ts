import { startTemporal } from '../../lab/temporal.js'
import { copy, dynaferry, type Contender } from '../copy.js'
import { figure, type Scenario } from '../scenario.js'

/** Two writes in flight, of 25 items and 100 ms each, hold a worker to 500 items a second. */
const workload = { shape: '1.25 KB nested', items: 40_000, writeDelayMs: 100 } as const
const target = { maxInflightRequests: 2 }
const LEAST_GAIN = 3.4

export const run: Scenario = async () => {
  const temporal = await startTemporal()
  try {
    const one = await copy(onWorkers(1, temporal.address), workload)
    const four = await copy(onWorkers(4, temporal.address), workload)
    return {
      title: `A copy of ${figure(workload.items)} items, by workers that are each held to a fixed rate.`,
      rows: Object.entries({ 1: one, 4: four }).map(([workers, usage]) => ({
        Workers: workers,
        'Elapsed s': figure(usage.seconds, 1),
        'Times as fast': figure(one.seconds / usage.seconds, 2),
        "Coordinator's CPU s": figure(usage.cpuSeconds, 1),
        "Coordinator's peak MB": figure(usage.peakMB),
      })),
      targets: {
        [`four workers are ${LEAST_GAIN} times as fast as one`]:
          one.seconds / four.seconds >= LEAST_GAIN,
      },
    }
  } finally {
    await temporal.close()
  }
}

/** The workers are polling before the clock starts. */
function onWorkers(count: number, address: string): Contender {
  const settings = { target, execution: { temporal: { address, taskQueue: `of-${count}` } } }
  return async (url, folder) => {
    await dynaferry(settings, 'check')(url, folder)
    const workers = Array.from({ length: count }, () => folder.start(['worker', '--json']))
    for (const worker of workers) await worker.waitForEvent(({ event }) => event === 'note', 60_000)
    return dynaferry(settings)(url, folder)
  }
}
