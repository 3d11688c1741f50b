import { copy, copyThrough } from '../copy.js'
import { medianInTurns } from '../in-turns.js'
import { figure, type Scenario } from '../scenario.js'

const ITEMS = 1_000_000
const SHAPE = '1.25 KB nested'
const ROUNDS = 5
const LEAST_GAIN = 1.15

export const run: Scenario = async () => {
  const [plain, secure] = await medianInTurns([false, true], compare, {
    rank: ({ gain }) => gain,
    rounds: ROUNDS,
  })
  return {
    title: `Items per CPU-second in two copies at once of ${figure(ITEMS)} items, ${SHAPE}. Each row is the median of ${ROUNDS} rounds.`,
    rows: Object.entries({ 'plain HTTP': plain, TLS: secure }).map(([name, result]) => ({
      Over: name,
      'Our own client': figure(result.own),
      undici: figure(result.undici),
      'Times as fast': figure(result.gain, 2),
    })),
    targets: {
      'over TLS, our own HTTP client is at least 15% faster than undici': secure.gain >= LEAST_GAIN,
    },
  }
}

/** A shared machine's speed changes by more than the gain, so both copies run at the same time. */
async function compare(tls: boolean) {
  const rateThrough = async (client: 'own' | 'undici') =>
    (await copy(copyThrough(client), { shape: SHAPE, items: ITEMS, tls })).itemsPerCpuSecond
  const [own, undici] = await Promise.all([rateThrough('own'), rateThrough('undici')])
  return { own, undici, gain: own / undici }
}
