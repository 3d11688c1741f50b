// Where a worker thread begins.
import { setTimeout as sleep } from 'node:timers/promises'
import { parentPort, workerData, type MessagePort } from 'node:worker_threads'
import type { Config } from '../config/config.js'
import { Control } from '../migration/control.js'
import type { Task } from '../migration/crew.js'
import type { MigrationEvent } from '../migration/events.js'
import type { Migration } from '../migration/migration.js'
import { plainFailure } from '../runners/failure.js'
import type { FromThread } from '../runners/threads/messages.js'
import { serve } from '../runners/threads/serve.js'
import { withMigration } from './assemble.js'

const STALE_VIEW = { patienceMs: 30_000, pauseMs: 200 }

const port = parentPort as MessagePort
const { config, task } = workerData as { config: Config; task: Task }
const send = (message: FromThread): void => port.postMessage(message)

// What there is to say about the tables, the coordinator has said.
let isAssembled = false
const report = (event: MigrationEvent): void => void (isAssembled && send({ kind: 'event', event }))

/** DescribeTable is eventually consistent, so it may not yet show what the coordinator has made. */
function isStale({ destination, feed }: Migration): boolean {
  const lacksStream = feed !== undefined && feed.streamId === undefined
  // A validation may run before there is any stream.
  return destination.creation !== undefined || (lacksStream && task.kind !== 'digest')
}

const patientUntil = performance.now() + STALE_VIEW.patienceMs
try {
  for (;;) {
    const surroundings = { control: new Control(), report, isWorker: true }
    await withMigration(config, surroundings, (migration) => {
      isAssembled = !isStale(migration) || performance.now() > patientUntil
      return isAssembled ? serve(port, migration, task) : sleep(STALE_VIEW.pauseMs)
    })
  }
} catch (error) {
  send({ kind: 'ready', failure: plainFailure(error) })
}
