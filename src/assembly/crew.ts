import type { Config } from '../config/config.js'
import type { ByBudget, Crew } from '../migration/crew.js'
import { ThreadCrew } from '../runners/threads/crew.js'
import type { Budget } from '../throughput/budget.js'
import type { Connections, Surroundings } from './connections.js'

/** No thread starts before a slice needs it. */
export function openCrew(
  { config, budgets }: { config: Config; budgets: ByBudget<Budget> },
  connections: Connections,
  { control, report }: Surroundings,
): Crew {
  // By way of dist/, since a thread cannot load the TypeScript that tests run.
  const entry = new URL('../../dist/assembly/thread.js', import.meta.url)
  const { onRetry } = connections
  return connections.closeAtEnd(
    new ThreadCrew({ entry, config, budgets, control, report, onRetry }),
  )
}
