// Where a worker thread begins.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads'
import type { Config } from '../config/config.js'
import { Control } from '../migration/control.js'
import type { Task } from '../migration/crew.js'
import type { MigrationEvent } from '../migration/events.js'
import { plainFailure } from '../runners/failure.js'
import type { FromThread } from '../runners/threads/messages.js'
import { serve } from '../runners/threads/serve.js'
import { withMigration } from './assemble.js'

const port = parentPort as MessagePort
const { config, task } = workerData as { config: Config; task: Task }
const send = (message: FromThread): void => port.postMessage(message)

// What there is to say about the tables, the coordinator has said.
let isAssembled = false
const report = (event: MigrationEvent): void => void (isAssembled && send({ kind: 'event', event }))

await withMigration(config, { control: new Control(), report, isWorker: true }, (migration) => {
  isAssembled = true
  return serve(port, migration, task)
}).catch((error: unknown) => send({ kind: 'ready', failure: plainFailure(error) }))
