import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { Control } from '../../async/control.js'
import type { TableRef, Task } from '../../engine/pipeline/worker-pool.js'
import { isAbort, messageOf, MigrationError, refusal } from '../../errors.js'
import { newestKeys } from '../../items/recent-keys.js'
import type { MigrationEvent } from '../../model/events.js'
import { manifest } from '../../package.js'
import type { Slice } from '../../ports/slices.js'
import { outcomeOf, type SerializedError } from '../failure.js'
import type { WorkerContext } from '../worker-context.js'
import { WorkerTables, type ReadyTable } from '../worker-tables.js'
import type { DigestExchange } from './digest-exchange.js'
import { HeartbeatClient } from './heartbeat-client.js'
import type { Refusal, SliceBatch, SliceReport } from './protocol.js'
import type { Server } from './server.js'

/** Replay measures lag and idleness by the times that workers put into cursors. */
const MAX_SKEW_MS = 1000
/** A slice's last keys are only a sample for the cutover's check, so some may be dropped. */
const MAX_KEY_CHARACTERS = 8000
/** A worker makes up for a pause between batches. Over any 10 s, that adds at most 5% to the budget. */
const BURST_SECONDS = 0.5
const { version } = manifest()

type Context = WorkerContext & { readonly digestExchange?: DigestExchange }
type ConnectedWorker = Context & { readonly tables: WorkerTables }

export interface WorkerSessionParts {
  readonly server: Server
  readonly worker: string
  readonly report: (event: MigrationEvent, table?: TableRef) => void
  /** Opens the connections of the worker's own config, for as long as `work` runs. */
  readonly withContext: (
    task: Task,
    halted: AbortSignal,
    work: (context: Context) => Promise<void>,
  ) => Promise<void>
}

/**
 * A worker's side of one run. A table's slices share its adapters, so the table is closed when any
 * of them is revoked. The whole session ends if that was the job's only table, or when the worker
 * loses permission to write. The next batch then opens them again.
 */
export class WorkerSession {
  readonly control = new Control()
  readonly heartbeats: HeartbeatClient
  #connected?: Promise<ConnectedWorker>
  /** The notes that this session has printed, which each batch would otherwise repeat. */
  readonly #notes = new Set<string>()

  constructor(
    private readonly parts: WorkerSessionParts,
    private readonly run: string,
  ) {
    this.heartbeats = new HeartbeatClient(parts.server, { run, worker: parts.worker }, this.control)
  }

  /** Throws if the table was closed meanwhile, because the reports must then not be used. */
  async runBatch(batch: SliceBatch, cancelled: AbortSignal): Promise<SliceReport[]> {
    const { task } = batch
    const refuseJob = (error: unknown): Promise<never> => this.#refuseJob(error)
    const connected = await this.#accept(batch).catch(refuseJob)
    this.#noteOnce(`The worker ${this.parts.worker} has joined the run ${this.run}.`)
    if (batch.slices.length === 0) return []
    let hasOpened = false
    try {
      return await connected.tables.use({ task }, (table) => {
        hasOpened = true
        this.#noteOnce(`${describeWork(task, table.labels)}, for the run ${this.run}.`, task.table)
        return this.#runSlices(batch, { ...connected, ...table }, cancelled)
      })
    } catch (error) {
      if (hasOpened || isAbort(error)) throw error
      if (!task.table) return refuseJob(error)
      const refusal = { ...this.#reportRefusal(error, task.table), worker: this.parts.worker }
      return batch.slices.map(() => ({ attempt: randomUUID(), refusal }))
    }
  }

  async #runSlices(
    batch: SliceBatch,
    { tables, runner, closed, digestExchange, rejectsPath: path }: ConnectedWorker & ReadyTable,
    cancelled: AbortSignal,
  ): Promise<SliceReport[]> {
    const { table } = batch.task
    const isStored = 'rejectsId' in batch.task && batch.task.rejectsId !== undefined
    const attempt = randomUUID()

    // This leaves out what is too large or too private to pass through Temporal.
    const runSlice = async (slice: Slice, stop: AbortSignal): Promise<SliceReport> => {
      let digestFile: SliceReport['digestFile']
      const trimmed = runner(slice, stop).then(async ({ digests, lastKeys = [], ...result }) => {
        if (digests?.length && batch.digestFolder) {
          digestFile = await digestExchange?.upload(digests, batch.digestFolder.folder)
        }
        return { ...result, lastKeys: newestKeys(lastKeys, MAX_KEY_CHARACTERS) }
      })
      const { result, failure } = await outcomeOf(trimmed)
      // This may be one of the last splits, and then other workers are about to give up their shares.
      if (result?.done) this.heartbeats.sendMoreOften()
      const rejects =
        path && !isStored && result?.counts.rejected
          ? { worker: this.parts.worker, path }
          : undefined
      return {
        attempt,
        result,
        digestFile,
        rejects,
        failure: failure && this.#redact(failure, table),
      }
    }
    const halt = (): void => (table ? tables.close(table.id) : this.control.halt())
    const reports = await this.heartbeats.runAttempt(
      { id: attempt, batchId: batch.id, halt, signals: [cancelled, closed] },
      (stop) => Promise.all(batch.slices.map((slice) => runSlice(slice, stop))),
    )
    closed.throwIfAborted()
    return reports
  }

  async #accept(batch: SliceBatch): Promise<ConnectedWorker> {
    const { task, digestFolder } = batch
    if (batch.version !== version) {
      throw refusal(
        `The job comes from dynaferry ${batch.version}, and this worker is ${version}`,
        'Run one version everywhere.',
      )
    }
    const context = await (this.#connected ??= this.#connect(task))
    // A worker that cannot open the job's only table does not join. Other tables are refused one by one.
    if (!task.table) await context.tables.use({ task }, () => Promise.resolve())
    if (digestFolder && digestFolder.bucket !== context.digestExchange?.location.bucket) {
      throw refusal(
        `A comparison's digests go to the bucket ${digestFolder.bucket}, which this worker's config does not name`,
        'Give every worker the savepoints.target of the command that hands out the work.',
      )
    }
    await this.heartbeats.start(context.tables)
    const { skewMs } = this.heartbeats
    if (task.kind === 'replay' && skewMs > MAX_SKEW_MS) {
      throw refusal(
        `This worker's clock is about ${Math.round(skewMs / 1000)} s from the coordinator's`,
        'Synchronize both clocks with NTP. Replay uses them to measure lag and to detect a drained stream.',
      )
    }
    return context
  }

  #connect(task: Task): Promise<ConnectedWorker> {
    const { halted } = this.control
    return new Promise((resolve, reject) => {
      const holdUntilHalted = async (context: Context): Promise<void> => {
        const tables = new WorkerTables(
          context,
          () => this.heartbeats.assertMayWrite(),
          BURST_SECONDS,
        )
        resolve({ ...context, tables })
        if (!halted.aborted) await once(halted, 'abort')
      }
      this.parts.withContext(task, halted, holdUntilHalted).catch(reject)
    })
  }

  #noteOnce(message: string, table?: TableRef): void {
    if (!this.#notes.has(message)) this.parts.report({ event: 'note', message }, table)
    this.#notes.add(message)
  }

  /** A message that may quote an item is printed only in the worker's own output. */
  #redact(failure: SerializedError, table?: TableRef): SerializedError {
    const { worker, report } = this.parts
    if (failure.kind === 'aborted') return failure
    const details = ('stack' in failure && failure.stack) || failure.message
    report({ event: 'warning', message: `A slice failed. ${details}` }, table)
    const pointer = `The output of the worker ${worker} says why`
    if (failure.kind === 'unexpected')
      return { kind: 'unexpected', message: `A slice failed. ${pointer}` }
    if (failure.gist) return { ...failure, message: `${failure.gist}. ${pointer}` }
    return { ...failure, message: `On the worker ${worker}: ${failure.message}` }
  }

  async #refuseJob(error: unknown): Promise<never> {
    if (!isAbort(error)) await this.heartbeats.refuse(this.#reportRefusal(error))
    throw error
  }

  #reportRefusal(error: unknown, table?: TableRef): Refusal {
    const message = messageOf(error)
    const hint = error instanceof MigrationError ? error.hint : undefined
    const warning = `Refused a ${table ? 'table' : 'job'}. ${message}. ${hint ?? ''}`.trimEnd()
    this.parts.report({ event: 'warning', message: warning }, table)
    return { message, hint }
  }
}

function describeWork(task: Task, labels: ReadyTable['labels']): string {
  if (task.kind === 'digest') return `Reading ${labels[task.side]} to compare it`
  const work = task.kind === 'copy' ? 'Copying' : 'Replaying the changes of'
  return `${work} ${labels.source} to ${labels.target}`
}
