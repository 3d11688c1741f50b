// The process that `dynaferry worker` runs.
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { hostname } from 'node:os'
import { ApplicationFailure, Context } from '@temporalio/activity'
import {
  bundleWorkflowCode,
  DefaultLogger,
  NativeConnection,
  Runtime,
  Worker,
} from '@temporalio/worker'
import type { Control } from '../../async/control.js'
import type { TemporalConfig } from '../../model/config.js'
import { packageFile } from '../../package.js'
import { Revoked } from './heartbeat-client.js'
import { ACTIVITY_TIMEOUT_MS, ownQueue, type Activities } from './protocol.js'
import { explain, Server } from './server.js'
import { WorkerSession, type WorkerSessionParts } from './worker-session.js'

const ACTIVITY_HEARTBEAT_MS = ACTIVITY_TIMEOUT_MS / 5
/** The coordinator controls the load, so this limit is set high enough never to be reached. */
const MAX_ACTIVITIES = 1000
/**
 * Temporal still gives a task to each open poll of a worker that is paused or cut off, and waits for
 * that task to time out before it tries another poll. That takes 3 s for a workflow task and 11 s for an
 * activity, so these limits keep the delay to 20 s. Only retried activities use the shared queue.
 */
const SHARED_POLLS = { maxConcurrentWorkflowTaskPolls: 3, maxConcurrentActivityTaskPolls: 1 }
/** The SDK logs only retries, which it handles itself. */
const SILENT = new DefaultLogger('ERROR', () => {})

/** Serves every run on the task queue until `control` stops it. Throws only if it cannot connect. */
export async function serve(
  config: TemporalConfig,
  control: Control,
  parts: Pick<WorkerSessionParts, 'report' | 'withContext'>,
): Promise<void> {
  const server = await Server.connect(config, control.stopping)
  const worker = `${process.pid}@${hostname()}-${randomUUID().slice(0, 4)}`
  // There is a session for each run, because a validation may run beside a migration.
  const sessions = new Map<string, WorkerSession>()
  try {
    const activities = activitiesFor(sessions, { ...parts, server, worker })
    const pollers = await createPollers(server, worker, activities)
    const running = Promise.all(pollers.map((poller) => poller.run()))
    const runUntil = (signal: AbortSignal): Promise<unknown> =>
      Promise.race([running, signal.aborted || once(signal, 'abort')])
    const message = `The worker ${worker} is polling ${server.queueDescription}.`
    parts.report({ event: 'note', message })
    await runUntil(control.stopping)
    for (const session of sessions.values()) session.heartbeats.leave()
    for (const poller of pollers) poller.shutdown()
    await runUntil(control.halted)
  } catch (error) {
    control.fail(explain(error, config))
  } finally {
    for (const session of sessions.values()) session.control.halt()
    await server.close()
  }
}

function activitiesFor(
  sessions: Map<string, WorkerSession>,
  parts: WorkerSessionParts,
): Activities {
  const startSession = (run: string): WorkerSession => {
    const session = new WorkerSession(parts, run)
    sessions.set(run, session)
    session.control.halted.addEventListener('abort', () => sessions.delete(run))
    return session
  }
  return {
    async runSlices(batch) {
      const activity = Context.current()
      const timer = setInterval(() => activity.heartbeat(), ACTIVITY_HEARTBEAT_MS)
      const session = sessions.get(batch.run) ?? startSession(batch.run)
      try {
        return await session.runBatch(batch, activity.cancellationSignal)
      } catch (error) {
        // An unwanted batch must not be retried forever. A coordinator that wants it sends it again.
        const nonRetryable = error instanceof Revoked || !session.heartbeats.isConnected
        throw ApplicationFailure.create({ message: `${parts.worker} gave it up`, nonRetryable })
      } finally {
        clearInterval(timer)
      }
    },
  }
}

/** Creates one poller for the shared task queue, and one for this worker's own. */
async function createPollers(
  { config, access }: Server,
  identity: string,
  activities: Activities,
): Promise<Worker[]> {
  const logging = { filter: 'OFF', forward: {} }
  Runtime.install({ logger: SILENT, shutdownSignals: [], telemetryOptions: { logging } })
  const workflowsPath = packageFile('dist/workers/temporal/workflow.js')
  const [connection, workflowBundle] = await Promise.all([
    NativeConnection.connect(access),
    bundleWorkflowCode({ workflowsPath, logger: SILENT }),
  ])
  const { namespace, taskQueue } = config
  const common = {
    connection,
    namespace,
    identity,
    activities,
    maxConcurrentActivityTaskExecutions: MAX_ACTIVITIES,
    maxHeartbeatThrottleInterval: ACTIVITY_HEARTBEAT_MS,
    // This gives slices time to finish their writes and report when the worker leaves.
    shutdownGraceTime: ACTIVITY_TIMEOUT_MS,
  }
  return Promise.all([
    // With no cache, no workflow is tied to a worker that may die.
    Worker.create({ ...common, ...SHARED_POLLS, taskQueue, workflowBundle, maxCachedWorkflows: 0 }),
    Worker.create({ ...common, taskQueue: ownQueue(taskQueue, identity) }),
  ])
}
