/**
 * Measures each contender once in every round, so that a busy spell of the machine weighs on all
 * alike. Returns each one's median result, by the figure that `rank` gives.
 */
export async function medianInTurns<Contender, Result>(
  contenders: readonly Contender[],
  measure: (contender: Contender) => Result | Promise<Result>,
  { rank, rounds = 3 }: { rank: (result: Result) => number; rounds?: number },
): Promise<Result[]> {
  const results = contenders.map((): Result[] => [])
  for (let round = 0; round < rounds; round++)
    for (const [n, contender] of contenders.entries()) results[n].push(await measure(contender))
  return results.map((all) => all.sort((a, b) => rank(a) - rank(b))[rounds >> 1])
}

/**
 * A shared machine's speed changes every few seconds. The baseline runs long enough to average that
 * out, so a faster contender is run again until it has used this much CPU time.
 */
export const LEAST_CPU_SECONDS = 15

/** Gives the mean CPU time of the runs, and their highest peak. */
export async function meanOfRuns(
  run: () => Promise<{ cpuSeconds: number; peakMB: number }>,
  leastCpuSeconds = LEAST_CPU_SECONDS,
) {
  const total = { runs: 0, cpuSeconds: 0, peakMB: 0 }
  while (total.cpuSeconds < leastCpuSeconds) {
    const { cpuSeconds, peakMB } = await run()
    total.runs++
    total.cpuSeconds += cpuSeconds
    total.peakMB = Math.max(total.peakMB, peakMB)
  }
  return { cpuSeconds: total.cpuSeconds / total.runs, peakMB: total.peakMB }
}
