import { classify, costOfFailure, ServiceError } from '../../../aws/failures.js'
import type { RouterNode } from '../../../aws/router.js'
import type { Call } from '../../../aws/service-client.js'
import { MigrationError, WritePostponed } from '../../../errors.js'
import type { Change } from '../../../items/change.js'
import { canonicalKey, type KeySchema } from '../../../items/key.js'
import type { TableTargetConfig } from '../../../model/config.js'
import type { Split } from '../../../ports/slices.js'
import type { Sink, Writer, WriterOptions } from '../../../ports/target.js'
import type { Budget } from '../../../throughput/budget.js'
import type { InFlightLimiter } from '../../../throughput/in-flight-limiter.js'
import { JobLimits } from '../../../throughput/job-limits.js'
import { RequestSlots } from '../../../throughput/request-slots.js'
import { SplitLimiter } from '../../../throughput/split-limiter.js'
import { unitsCharged, writeUnits } from '../../../throughput/units.js'
import type { WriteBuffer } from '../../../throughput/write-buffer.js'
import { BatchWriter, type BatchTransport } from '../../batch-writer.js'
import type { NodeAffinity } from '../dialect.js'
import { parseBatchWriteReply, type ConsumedCapacity, type WriteReply } from '../replies.js'
import type { Table } from '../table.js'
import { batchRequest, MAX_BATCH_BYTES, requestBytes } from './batch-request.js'
import {
  conditionalRequest,
  isConditionFailure,
  parseConditionalReply,
  type ConditionalWrite,
} from './conditional-write.js'
import { RefusalHandler, type RejectionTally } from './refusal-handler.js'

interface SinkSettings extends Pick<
  TableTargetConfig,
  'maxItemsPerBatch' | 'maxBufferedItems' | 'flushIntervalMs'
> {
  readonly budget: Budget
  /** By default the sink shares its limits with no other. */
  readonly limits?: JobLimits
  readonly keys: KeySchema
  readonly hasGlobalIndexes: boolean
  readonly maxInflightRequests?: number
  readonly failOnError: boolean
  readonly settleMs: number
  /** Present where each key must go to its own node. */
  readonly affinity?: NodeAffinity
  /** Present where each change is sent alone, with a condition. */
  readonly conditional?: ConditionalWrite
  readonly beforeWrite: () => void
  readonly halted: AbortSignal
}

/** One batch on its way, with every part that it is divided into. */
interface Delivery extends RejectionTally {
  /** Spreading these into each delivery would take 4% of a copy's time. */
  readonly options: WriterOptions
  /** Shared by the batches of its split. */
  readonly limiter: SplitLimiter
  /** The time after which no attempt of unknown outcome can still be applied. */
  settledAt: number
  /** An attempt had an unknown outcome. */
  mayHaveLanded: boolean
}

/**
 * Sends batches within the budget, and retries until every change is written or rejected. A batch
 * counts against its split's limit throughout, and against the in-flight limit only in an attempt.
 */
export class TableSink implements Sink {
  /** The ratio of what the server charges to what item sizes predict. Local indexes raise it. */
  #costRatio = 1
  readonly #inFlight: InFlightLimiter
  readonly #slots: RequestSlots
  readonly #buffer: WriteBuffer
  readonly #call: Call
  readonly #refusals: RefusalHandler

  constructor(
    private readonly table: Table,
    private readonly settings: SinkSettings,
  ) {
    const { limits = new JobLimits(), halted } = settings
    this.#inFlight = limits.inFlightLimiter(settings.maxInflightRequests)
    this.#slots = new RequestSlots(this.#inFlight, halted)
    this.#buffer = limits.writeBuffer(settings.maxBufferedItems, halted)
    const operation = settings.conditional?.operation ?? 'BatchWriteItem'
    this.#call = { action: `dynamodb:${operation}`, signal: settings.halted, mayBeNew: true }
    this.#refusals = new RefusalHandler(table, settings.keys, this.#call)
  }

  open({ id }: Split, options: WriterOptions): Promise<Writer> {
    const { maxItemsPerBatch, conditional, budget, halted } = this.settings
    const limiter = new SplitLimiter(id)
    const transport: BatchTransport<Change> = {
      bytesOf: requestBytes,
      unitsOf: ({ size }) => writeUnits(size),
      limits: () => ({
        items: conditional ? 1 : Math.min(maxItemsPerBatch, this.#refusals.maxItems),
        units: budget.requestUnits / this.#costRatio,
        bytes: MAX_BATCH_BYTES,
      }),
      dispatch: async (changes) => {
        if (!limiter.tryTake()) await limiter.take(halted)
        const delivery = { options, limiter, settledAt: 0, rejections: 0, mayHaveLanded: false }
        return { done: this.#deliverBatch(changes, await this.#reserve(changes), delivery) }
      },
    }
    return Promise.resolve(new BatchWriter(transport, { ...this.settings, buffer: this.#buffer }))
  }

  async #deliverBatch(
    changes: readonly Change[],
    reserved: number,
    delivery: Delivery,
  ): Promise<number> {
    try {
      await this.#deliver(changes, reserved, delivery)
      return delivery.settledAt
    } finally {
      delivery.limiter.release()
    }
  }

  async #deliver(changes: readonly Change[], reserved: number, delivery: Delivery): Promise<void> {
    const { client } = this.table
    const { halted, affinity, budget, settleMs, failOnError } = this.settings
    const { limiter } = delivery
    const backoff = client.backoff()
    let completed = limiter.completed
    for (;;) {
      const byNode = affinity?.byNode(changes)
      if (byNode && byNode.size > 1) {
        // A node was lost or came back since the batch was filled.
        budget.settle(reserved, { used: 0 })
        this.#slots.release()
        return this.#deliverEach(byNode.values(), delivery)
      }
      let lastError: unknown
      try {
        const node = byNode?.keys().next().value
        const unprocessed = await this.#attempt(changes, reserved, delivery, node)
        if (unprocessed.length === 0) return
        if (unprocessed.length < changes.length) backoff.progressed()
        changes = unprocessed
        lastError = new ServiceError('ThrottlingException', 'items were left unprocessed')
      } catch (error) {
        halted.throwIfAborted()
        if (error instanceof MigrationError) throw error
        if (error instanceof WritePostponed) {
          await error.untilAllowed()
          reserved = await this.#reserve(changes)
          continue
        }
        const failure = classify(error)
        if (failure === 'invalid') return this.#recoverFromRefusal(changes, error, delivery)
        if (failure === 'interrupted') {
          delivery.settledAt = performance.now() + settleMs
          delivery.mayHaveLanded = true
        }
        if (failOnError && failure !== 'stale') throw client.explain(error, this.#call)
        lastError = error
      }
      await limiter.decrease(halted)
      // Throttling does not count towards the retry limit while the split's other batches succeed.
      if (limiter.completed > completed && classify(lastError) === 'throttled') backoff.progressed()
      completed = limiter.completed
      await client.recover(lastError, this.#call, backoff)
      reserved = await this.#reserve(changes)
    }
  }

  #recoverFromRefusal(
    changes: readonly Change[],
    error: unknown,
    delivery: Delivery,
  ): Promise<void> {
    return this.#refusals.recover({
      changes,
      error,
      tally: delivery,
      resend: (parts) => this.#deliverEach(parts, delivery),
    })
  }

  async #deliverEach(parts: Iterable<readonly Change[]>, delivery: Delivery): Promise<void> {
    for (const part of parts) await this.#deliver(part, await this.#reserve(part), delivery)
  }

  /** Returns the changes that were left unprocessed. */
  async #attempt(
    changes: readonly Change[],
    reserved: number,
    delivery: Delivery,
    node?: RouterNode,
  ): Promise<readonly Change[]> {
    const { budget, affinity, conditional, halted: signal } = this.settings
    const { limiter } = delivery
    const send = (): Promise<WriteReply> =>
      conditional
        ? this.#sendConditionally(conditional, changes[0] as Change, delivery, node)
        : this.#sendBatch(changes, node)
    const { strictLimit } = this.#inFlight
    if (strictLimit?.tryTake() === false) await strictLimit.take(signal)
    const sentAt = this.#inFlight.requestSent()
    let isComplete = false
    try {
      const { unprocessed, consumed } = await (affinity && node
        ? affinity.through(node, { changes, signal }, send)
        : send())
      const left = this.#originalsOf(unprocessed, changes)
      const refused = unitsOf(left)
      const bySize = unitsOf(changes) - refused
      const used = unitsCharged(this.#tableUnits(consumed), bySize)
      if (bySize > 0) this.#costRatio += (used / bySize - this.#costRatio) / 4
      const items = changes.length - left.length
      budget.settle(reserved, { used, refused, items, splitId: limiter.id })
      isComplete = left.length === 0
      return left
    } catch (error) {
      budget.settle(reserved, { ...costOfFailure(error, reserved), splitId: limiter.id })
      throw error
    } finally {
      if (isComplete) limiter.increase()
      this.#inFlight.requestEnded(sentAt, isComplete ? 'completed' : 'failed')
      strictLimit?.release()
      this.#slots.release()
    }
  }

  #sendBatch(changes: readonly Change[], node?: RouterNode): Promise<WriteReply> {
    const { beforeWrite: beforeSend, halted: signal } = this.settings
    const body = (field: string): Buffer => batchRequest(this.table.name, changes, field)
    return this.table
      .send({ operation: 'BatchWriteItem', body, signal, node, beforeSend })
      .then(parseBatchWriteReply)
  }

  /** A condition that fails is an answer like any other, and is charged as a write. */
  async #sendConditionally(
    write: ConditionalWrite,
    change: Change,
    { mayHaveLanded, options }: Delivery,
    node?: RouterNode,
  ): Promise<WriteReply> {
    const { beforeWrite: beforeSend, halted: signal } = this.settings
    const body = (field: string): Buffer =>
      conditionalRequest(this.table.name, write.membersOf(change), { field, mayHaveLanded })
    try {
      const call = { operation: write.operation, body, signal, node, beforeSend }
      const reply = parseConditionalReply(await this.table.send(call))
      write.onApplied?.(change, { item: reply.Attributes, wasRepeated: mayHaveLanded })
      return { unprocessed: [], consumed: reply.ConsumedCapacity }
    } catch (error) {
      if (!isConditionFailure(error)) throw error
      if (mayHaveLanded && write.isResultOf(change, error.item))
        write.onApplied?.(change, { item: error.item, wasRepeated: true })
      else options.onSkipped?.('kept', change)
      return { unprocessed: [] }
    }
  }

  /** Finds our own bytes for the items that the server returned. If unsure, it returns the whole batch. */
  #originalsOf(returned: readonly Change[], sent: readonly Change[]): readonly Change[] {
    if (returned.length === 0) return returned
    const keyOf = ({ bytes }: Change): string => canonicalKey(bytes, this.settings.keys)
    const keys = new Set(returned.map(keyOf))
    const originals = sent.filter((change) => keys.has(keyOf(change)))
    return originals.length === returned.length ? originals : sent
  }

  /** Local indexes draw on the table's capacity. Global ones have their own. */
  #tableUnits(consumed: ConsumedCapacity | undefined): number | undefined {
    if (!consumed?.Table)
      return this.settings.hasGlobalIndexes ? undefined : consumed?.CapacityUnits
    const parts = [consumed.Table, ...Object.values(consumed.LocalSecondaryIndexes ?? {})]
    return parts.reduce((total, { CapacityUnits = 0 }) => total + CapacityUnits, 0)
  }

  /** Takes an in-flight slot first, because units reserved while waiting would be spent in a burst. */
  async #reserve(changes: readonly Change[]): Promise<number> {
    const { budget, halted } = this.settings
    if (!this.#slots.tryTake()) await this.#slots.take()
    return await budget.reserve(() => unitsOf(changes) * this.#costRatio, halted)
  }
}

function unitsOf(changes: readonly Change[]): number {
  let units = 0
  for (const { size } of changes) units += writeUnits(size)
  return units
}
