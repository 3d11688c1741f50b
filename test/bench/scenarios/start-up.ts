import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { figure, type Scenario } from '../scenario.js'

const RUNS = 21
const MOST_RATIO = 4

const pathOf = (file: string) => fileURLToPath(new URL(`../../../${file}`, import.meta.url))
const bin = pathOf('bin/dynaferry.js')
const commands = {
  'node -e ""': ['-e', ''],
  'dynaferry --help': [bin, '--help'],
  'dynaferry check': [bin, 'check', pathOf('config.example.yaml')],
}

export const run: Scenario = async () => {
  // In turns, so that a busy moment weighs on all alike.
  const rounds = Array.from({ length: RUNS }, () => Object.values(commands).map(elapsedMs))
  const results = Object.keys(commands).map((name, n) => ({
    name,
    ms: rounds.map((round) => round[n]!).sort((a, b) => a - b)[RUNS >> 1]!,
  }))
  const bareMs = results[0]!.ms

  return {
    title: `Elapsed time, as the median of ${RUNS} runs.`,
    rows: results.map(({ name, ms }) => ({
      Command: `\`${name}\``,
      ms: figure(ms),
      Ratio: figure(ms / bareMs, 1),
    })),
    targets: {
      [`under ${MOST_RATIO} times a bare Node.js`]: results.every(
        ({ ms }) => ms / bareMs < MOST_RATIO,
      ),
    },
  }
}

function elapsedMs(args: string[]): number {
  const startedAt = performance.now()
  execFileSync(process.execPath, args, { env: {}, stdio: 'pipe' })
  return performance.now() - startedAt
}
