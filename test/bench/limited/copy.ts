import { workspace } from '../../lab/cli.js'
import type { Settings } from '../../lab/scene.js'
import { dynaferry } from '../copy.js'
import { Distance, type DistanceSettings } from './distance.js'
import { serve } from './server.js'
import { LimitedTables, type Layout } from './tables.js'

export interface Trial extends Layout, DistanceSettings {
  readonly settings?: Settings
}

/** One copy between on-demand tables, whose default budgets are 20,000 units. */
export async function limitedCopy({ settings = {}, ...trial }: Trial) {
  const tables = new LimitedTables(trial)
  const distance = new Distance(trial)
  const server = await serve(tables, distance)
  const folder = workspace()
  try {
    const { peakMB } = await dynaferry({
      ...settings,
      source: { readThroughput: undefined, ...settings.source },
      target: { writeThroughput: undefined, ...settings.target },
    })(server.url, folder)
    return { ...tables.tally(), peakMB, mostInFlight: distance.mostWritesInFlight }
  } finally {
    server.close()
    await folder.close()
  }
}
