import { BucketTree } from '../files/bucket-tree.js'
import { within } from '../files/file-tree.js'
import type { Crew } from '../migration/crew.js'
import type { Migration } from '../migration/migration.js'
import type { Records } from '../migration/status.js'
import { packageFile } from '../package.js'
import { TemporalCrew } from '../runners/temporal/crew.js'
import { Parcels } from '../runners/temporal/parcels.js'
import { ThreadCrew } from '../runners/threads/crew.js'
import type { Connections, Surroundings } from './connections.js'

/** No thread starts, and Temporal is not reached, before there is a need. */
export async function openCrew(
  { budgets, destination, ...records }: Records & Pick<Migration, 'budgets' | 'destination'>,
  connections: Connections,
  { control, report, isWorker }: Surroundings,
): Promise<Crew> {
  const { config, names } = records
  const parts = { budgets, control, report, onRetry: connections.onRetry }
  const temporal = config.execution?.temporal
  if (!temporal || isWorker) {
    // By way of dist/, since a thread cannot load the TypeScript that tests run.
    const entry = packageFile('dist/assembly/thread.js')
    return connections.closeAtEnd(new ThreadCrew({ ...parts, entry, config }))
  }
  return connections.closeAtEnd(
    new TemporalCrew({
      ...parts,
      temporal,
      stem: names.stem,
      retry: config.retry,
      settleMs: destination.settleMs ?? 0,
      parcels: await openParcels(records, connections),
    }),
  )
}

/** Beside the savepoints, if those are in S3. */
export async function openParcels(
  { config, names }: Records,
  connections: Connections,
): Promise<Parcels | undefined> {
  const { store } = config.savepoints
  if (store.type !== 's3') return undefined
  const bucket = await connections.bucket('savepoints.target', store)
  const place = { bucket: store.bucket, folder: within(store.prefix, `${names.stem}.digests`) }
  return new Parcels(new BucketTree(bucket, connections.control.halted), place, connections.warn)
}
