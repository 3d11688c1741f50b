import { setTimeout as sleep } from 'node:timers/promises'
import type { Control } from '../../async/control.js'
import type { WorkerTables } from '../worker-tables.js'
import {
  ABSENT_AFTER_MS,
  FENCE_MS,
  HEARTBEAT_MS,
  type Heartbeat,
  type HeartbeatReply,
} from './protocol.js'
import type { Server } from './server.js'

/** A worker learns its share only from a reply, so it asks more often while shares change most. */
const FREQUENT_HEARTBEATS = { everyMs: HEARTBEAT_MS / 5, forMs: 1000 }

/** The coordinator no longer wants the attempt. */
export class Revoked extends Error {}

interface Attempt {
  readonly batchId: string
  /** Ends its wait for admission, or ends its slices early. */
  readonly stop: AbortController
  readonly admit: () => void
  /** Abandons the writes of its table at once. */
  readonly halt: () => void
  isAdmitted?: boolean
}

interface AttemptRequest extends Pick<Attempt, 'batchId' | 'halt'> {
  readonly id: string
  /** Any of these stops it. */
  readonly signals: readonly AbortSignal[]
}

/** Uses two clocks, since one stops while a machine is suspended and the other can be set back. */
class Stopwatch {
  readonly #monotonicStart = performance.now()
  readonly startedAt = Date.now()

  get elapsedMs(): number {
    return Math.max(performance.now() - this.#monotonicStart, Date.now() - this.startedAt)
  }
}

/** Sends a worker's heartbeats to one coordinator, and halts the worker when it may not write. */
export class HeartbeatClient {
  /** This machine's clock differs from the coordinator's by at least this much. */
  skewMs = 0
  /** Whether the last heartbeat was answered. */
  isConnected = false
  readonly #attempts = new Map<string, Attempt>()
  /** When the last answered heartbeat was sent, and how long after that the worker may write. */
  #permission = { sent: new Stopwatch(), writeForMs: 0 }
  #isLeaving = false
  #firstReply?: Promise<void>
  /** Aborting this sends the next heartbeat at once. */
  #pause = new AbortController()
  /** Until when heartbeats are frequent. It is absent before the first attempt. */
  #frequentUntil?: number

  constructor(
    private readonly server: Server,
    private readonly names: { readonly run: string; readonly worker: string },
    private readonly control: Control,
  ) {
    control.halted.addEventListener('abort', () => this.leave())
  }

  /** Starts the heartbeats unless they are running, and waits for the first reply. */
  start(tables: WorkerTables): Promise<void> {
    return (this.#firstReply ??= new Promise((resolve, reject) => {
      this.#sendUntilHalted(tables, resolve).catch(reject)
    }))
  }

  /** Runs `work` once the coordinator has confirmed that no earlier attempt can still write. */
  async runAttempt<T>(
    { id, batchId, halt, signals }: AttemptRequest,
    work: (stop: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const stop = new AbortController()
    const abort = (): void => stop.abort()
    try {
      await new Promise<void>((admit, reject) => {
        stop.signal.addEventListener('abort', () => reject(stop.signal.reason as Error))
        for (const signal of signals) signal.addEventListener('abort', abort)
        if (signals.some(({ aborted }) => aborted) || this.#isLeaving) stop.abort()
        this.#attempts.set(id, { batchId, stop, admit, halt })
        if (this.#frequentUntil === undefined) this.sendMoreOften()
        this.#pause.abort()
      })
      return await work(stop.signal)
    } finally {
      this.#attempts.delete(id)
      // The other workers can have its share as soon as the coordinator knows.
      if (this.#attempts.size === 0) this.#pause.abort()
      for (const signal of signals) signal.removeEventListener('abort', abort)
    }
  }

  /** Sends a heartbeat now, and frequent ones for a while. */
  sendMoreOften(): void {
    this.#frequentUntil = performance.now() + FREQUENT_HEARTBEATS.forMs
    this.#pause.abort()
  }

  /** Called before each write, since a suspended process may resume a write before any timer. */
  assertMayWrite(): void {
    if (this.#permission.sent.elapsedMs >= this.#permission.writeForMs) this.control.halt()
    this.control.halted.throwIfAborted()
  }

  /** Ends the running slices early, so that they report their progress, and accepts no more. */
  leave(): void {
    this.#isLeaving = true
    for (const { stop } of this.#attempts.values()) stop.abort()
    this.#pause.abort()
  }

  async refuse(refusal: Heartbeat['refusal']): Promise<void> {
    this.#isLeaving = true
    await this.#send({ attempts: {}, spending: {}, refusal })
    this.control.halt()
  }

  async #sendUntilHalted(tables: WorkerTables, onReply: () => void): Promise<void> {
    this.#permission = { sent: new Stopwatch(), writeForMs: 0 }
    while (!this.control.halted.aborted) {
      this.#pause = new AbortController()
      const sent = new Stopwatch()
      const attempts = [...this.#attempts].map(([id, { batchId }]) => [id, batchId] as const)
      const reply = await this.#send({
        attempts: Object.fromEntries(attempts),
        ...tables.takeReport(),
        isLeaving: this.#isLeaving,
      })
      if (reply) {
        this.#apply(reply, sent)
        for (const id of reply.closedTables ?? []) tables.close(id)
        // A worker that is leaving gets no share, so it keeps its last one to finish its writes.
        if (!this.#isLeaving) tables.setShares(reply.shares)
        onReply()
      } else {
        const { elapsedMs } = this.#permission.sent
        if (elapsedMs > ABSENT_AFTER_MS) tables.setShares({})
        if (elapsedMs > FENCE_MS) this.control.halt()
      }
      const isFrequent = performance.now() < (this.#frequentUntil ?? 0)
      const pauseMs = isFrequent ? FREQUENT_HEARTBEATS.everyMs : HEARTBEAT_MS
      await sleep(pauseMs, undefined, { signal: this.#pause.signal }).catch(() => {})
    }
    this.control.halted.throwIfAborted()
  }

  #apply({ commands, writeForMs, now }: HeartbeatReply, sent: Stopwatch): void {
    this.skewMs = Math.max(0, sent.startedAt - now, now - Date.now())
    for (const [id, command] of Object.entries(commands)) {
      const attempt = this.#attempts.get(id)
      if (!attempt || command === 'wait') continue
      if (command === 'revoked') {
        if (attempt.isAdmitted) attempt.halt()
        else attempt.stop.abort(new Revoked())
        continue
      }
      attempt.isAdmitted = true
      attempt.admit()
      if (command === 'stop') attempt.stop.abort()
    }
    this.#permission = { sent, writeForMs }
  }

  async #send(contents: Omit<Heartbeat, 'worker'>): Promise<HeartbeatReply | undefined> {
    const { halted } = this.control
    const workflow = this.server.client.workflow.getHandle(this.names.run)
    const query = (): Promise<HeartbeatReply> =>
      workflow.query('checkIn', { ...contents, worker: this.names.worker })
    const reply = await this.server.call(halted, query, ABSENT_AFTER_MS).catch(() => undefined)
    if (!halted.aborted) this.isConnected = reply !== undefined
    return reply
  }
}
