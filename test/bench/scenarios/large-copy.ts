import { copy, dynaferry, floor, sdkCopy } from '../copy.js'
import { figure, type Scenario } from '../scenario.js'

const workload = { shape: '1.25 KB nested', items: 1_000_000 } as const
const LEAST_RATIO = { plain: 7, renaming: 5 }

export const run: Scenario = async () => {
  const baseline = await copy(sdkCopy, workload)
  const plain = await copy(dynaferry(), workload)
  const renaming = await copy(dynaferry({ renames: [{ from: 'paid', to: 'settled' }] }), workload)
  const least = await copy(floor, workload)
  const ratioOf = ({ cpuSeconds }: typeof plain) => baseline.cpuSeconds / cpuSeconds
  const results = {
    'plain SDK client': baseline,
    dynaferry: plain,
    'dynaferry, renaming': renaming,
    floor: least,
  }

  return {
    title: `A copy of ${figure(workload.items)} items, ${workload.shape}, in which start-up counts little.`,
    rows: Object.entries(results).map(([name, result]) => ({
      Contender: name,
      'Items per CPU-second': figure(result.itemsPerCpuSecond),
      Ratio: figure(ratioOf(result), 1),
      'Share of floor': `${figure((100 * least.cpuSeconds) / result.cpuSeconds)}%`,
      'Peak MB': figure(result.peakMB),
    })),
    targets: {
      [`at least ${LEAST_RATIO.plain} times the baseline`]: ratioOf(plain) >= LEAST_RATIO.plain,
      [`at least ${LEAST_RATIO.renaming} times with a rename`]:
        ratioOf(renaming) >= LEAST_RATIO.renaming,
    },
  }
}
