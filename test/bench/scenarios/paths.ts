import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { copy, dynaferry, floor, sdkCopy, type Contender } from '../copy.js'
import type { Workload } from '../generated-table.js'
import { LEAST_CPU_SECONDS, meanOfRuns, medianInTurns } from '../in-turns.js'
import { figure, type Scenario } from '../scenario.js'
import { validate } from '../validation.js'

/** `BENCH_ITEMS` makes a trial run shorter, in which start-up then counts for more. */
const ITEMS = Number(process.env.BENCH_ITEMS ?? 1_000_000)
const SHAPE = '1.25 KB nested'
const BASELINE = 'plain SDK client'

type Path = (workload: Workload) => Promise<{ cpuSeconds: number; peakMB: number }>

const copying =
  (contender: Contender): Path =>
  (workload) =>
    copy(contender, workload)

function transforming(code: string): Path {
  return copying((url, folder) => {
    const transform = join(folder.path, 'transform.mjs')
    writeFileSync(transform, `export default ${code}`)
    return dynaferry({ transform })(url, folder)
  })
}

const renames = [{ from: 'paid', to: 'settled' }]
const set = { label: 'ORDER#{id}', sortBy: '{placed:15}#{id}' }
const mask = {
  secret: 'the secret of the benchmark',
  rules: [{ path: ['customer', 'email'], as: 'email' }],
}
const paths: Record<string, [path: Path, leastRatio?: number]> = {
  [BASELINE]: [copying(sdkCopy)],
  copy: [copying(dynaferry()), 10],
  '`renames`': [copying(dynaferry({ renames })), 6],
  '`set`, two templates': [copying(dynaferry({ set })), 6],
  '`remove`': [copying(dynaferry({ remove: ['digest'] })), 6],
  '`mask`, one nested value': [copying(dynaferry({ mask })), 6],
  'transform that assigns': [transforming('(item) => ((item.paid = !item.paid), item)'), 2.5],
  'transform that spreads': [transforming('(item) => ({ ...item, paid: !item.paid })'), 2.5],
  '`validate`': [validate, 3.5],
  floor: [copying(floor)],
}

export const run: Scenario = async () => {
  const [plain, secure] = [await measureAll({ tls: false }), await measureAll({ tls: true })]
  const ratioOf = (results: typeof plain, name: string) =>
    results[name].itemsPerCpuSecond / results[BASELINE].itemsPerCpuSecond
  const targets = Object.entries(paths)
    .filter(([, [, least]]) => least)
    .map(([name, [, least = 0]]) => [
      `${name}: at least ${least} times the baseline`,
      ratioOf(plain, name) >= least,
    ])

  return {
    title: `Each path through ${figure(ITEMS)} items, ${SHAPE}, over plain HTTP and over TLS. Each figure is the median of three rounds.`,
    rows: Object.keys(paths).map((name) => ({
      Path: name,
      'Items per CPU-second': figure(plain[name].itemsPerCpuSecond),
      Ratio: figure(ratioOf(plain, name), 1),
      'Over TLS': figure(secure[name].itemsPerCpuSecond),
      'Ratio over TLS': figure(ratioOf(secure, name), 1),
      'Peak MB': figure(Math.max(plain[name].peakMB, secure[name].peakMB)),
    })),
    targets: Object.fromEntries(targets),
  }
}

async function measureAll({ tls }: { tls: boolean }) {
  const leastCpuSeconds = (ITEMS / 1_000_000) * LEAST_CPU_SECONDS
  const results = await medianInTurns(
    Object.values(paths),
    ([path]) => meanOfRuns(() => path({ shape: SHAPE, items: ITEMS, tls }), leastCpuSeconds),
    { rank: ({ cpuSeconds }) => cpuSeconds },
  )
  const withRates = results.map((one) => ({ ...one, itemsPerCpuSecond: ITEMS / one.cpuSeconds }))
  return Object.fromEntries(Object.keys(paths).map((name, n) => [name, withRates[n]]))
}
