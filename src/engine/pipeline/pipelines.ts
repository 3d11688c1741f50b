import { MigrationError } from '../../errors.js'
import type { Change } from '../../items/change.js'
import { hasReplicaAttributes } from '../../items/replica-attributes.js'
import type { Shard, ShardCursor } from '../../ports/change-source.js'
import { isoTime } from '../../ports/clock.js'
import type { Reader, SliceRunner, Split } from '../../ports/slices.js'
import type { Rejection, Sink } from '../../ports/target.js'
import { keyMappingOf, type KeyMapping } from '../../shaping/key-mapping.js'
import { maskedSourceItem, maskedSourceKeyText } from '../../shaping/mask-source-items.js'
import { shaperOf, type ShapingRules } from '../../shaping/shaping.js'
import { encodeRejection } from '../../state/rejects-format.js'
import { StoredRejectsWriter } from '../../state/stored-rejects.js'
import { PageSizer } from '../../throughput/page-sizer.js'
import type { TableMigration } from '../table-migration.js'
import { keyPairRunner } from './key-pairs.js'
import { RejectsBuffer } from './rejects-buffer.js'
import { runSlice } from './slice.js'

interface RejectionSettings {
  /** Present if rejected items are kept in the store too. */
  readonly rejectsId?: string
  readonly onRejected?: () => void
}

/** Builds the pipelines of the snapshot and of replay, which share one sink and one rejects file. */
export class Pipelines {
  /** Present if shaping changes keys. */
  readonly #keyMapping?: KeyMapping
  readonly #snapshotPageSizer: PageSizer
  #hasWarnedOfReplicaAttributes = false
  readonly #rejects?: RejectsBuffer

  constructor(
    private readonly table: TableMigration,
    readonly sink: Sink,
    private readonly settings: RejectionSettings,
  ) {
    this.#snapshotPageSizer = new PageSizer(table.target.budget)
    const keyMapping = keyMappingOf(table.shaping)
    this.#keyMapping = keyMapping.basis === 'unchanged' ? undefined : keyMapping
    const { rejects: file, openStore, runtime } = table
    const { rejectsId } = settings
    const inStore = rejectsId ? [new StoredRejectsWriter(rejectsId, openStore, runtime.clock)] : []
    this.#rejects = file && new RejectsBuffer([file, ...inStore])
  }

  forSnapshot(reader: Reader, { returnsKeys = false } = {}): SliceRunner {
    const pipeline = {
      source: reader,
      sourceKeys: this.table.source.keys,
      keysRepeat: false,
      // A backfill's sink shapes each item itself, since it does so again after a conflict.
      shape: this.table.target.previewOf
        ? (change: Change) => change
        : shaperOf(this.table.shaping),
      sink: this.sink,
      reject: (rejection: Rejection) => this.reject(rejection),
      pageSizer: this.#snapshotPageSizer,
      onPage: this.#warnOfReplicaAttributes,
    }
    const runner: SliceRunner = returnsKeys
      ? keyPairRunner(pipeline, this.table.shaping)
      : (slice, stop) => runSlice(pipeline, slice, stop)
    return this.#withUrgency(this.#committingRejects(runner), { isUrgent: false })
  }

  forReplay(stream: Reader<Shard, ShardCursor>): SliceRunner<Shard, ShardCursor> {
    const pipeline = {
      source: stream,
      keyMapping: this.#keyMapping,
      sourceKeys: this.table.source.keys,
      keysRepeat: true,
      // An expired item is written like any other. Leaving it out would keep an older version alive.
      shape: shaperOf({ ...this.table.shaping, ttlAttribute: undefined }),
      sink: this.sink,
      reject: (rejection: Rejection) =>
        this.reject(rejection, 'The stream keeps this change as it is. Set'),
      pageSizer: new PageSizer(),
      onPage: this.#warnOfReplicaAttributes,
    }
    const runner: SliceRunner<Shard, ShardCursor> = (slice, stop) => runSlice(pipeline, slice, stop)
    // A stream loses its records in time, so replay goes before other tables' copies.
    return this.#withUrgency(this.#committingRejects(runner), { isUrgent: true })
  }

  /** Takes the item for the rejects file or, without one, fails the run. `commitRejects` must follow. */
  async reject(original: Rejection, advice = 'Fix the item at the source, or set'): Promise<void> {
    const { shaping, runtime } = this.table
    const rejection = masked(original, shaping)
    if (!this.#rejects) {
      const { recordRejects } = this.table.target.hints ?? {}
      const remedy = recordRejects ?? `${advice} target.onRejectedItem to record`
      throw new MigrationError(`The item ${rejection.key} was rejected: ${rejection.reason}`, {
        gist: 'An item was rejected',
        hint: `${remedy}, which puts such items in a file and goes on.`,
      })
    }
    this.settings.onRejected?.()
    const isTargetKey = rejection.isShaped && this.#keyMapping !== undefined
    const time = isoTime(runtime.clock.now())
    await this.#rejects.add(encodeRejection(rejection, time, { isTargetKey }))
  }

  /** Resolves once the items that have been rejected so far are durable. */
  async commitRejects(): Promise<void> {
    await this.#rejects?.commit()
  }

  /** A slice's cursor is returned only once the items that it rejected are durable. */
  #committingRejects<S extends Split, Cursor>(
    runner: SliceRunner<S, Cursor>,
  ): SliceRunner<S, Cursor> {
    if (!this.#rejects) return runner
    return async (slice, stop) => {
      const result = await runner(slice, stop).catch(async (error: unknown) => {
        // No cursor passes them, but a pipe cannot be read again.
        await this.commitRejects().catch(() => {})
        throw error
      })
      if (result.counts.rejected > 0) await this.commitRejects()
      return result
    }
  }

  /** Where one item has them nearly all do, so only the first of each page is looked at. */
  readonly #warnOfReplicaAttributes = ([first]: readonly Change[]): void => {
    if (this.#hasWarnedOfReplicaAttributes || this.table.target.summary.inPlace) return
    if (!first || !hasReplicaAttributes(first)) return
    this.#hasWarnedOfReplicaAttributes = true
    this.table.runtime.notify({ kind: 'replicaAttributes' })
  }

  /** A table's snapshot and its replay take turns, so the last slice decides for its budgets. */
  #withUrgency<S extends Split, Cursor>(
    runner: SliceRunner<S, Cursor>,
    { isUrgent }: { isUrgent: boolean },
  ): SliceRunner<S, Cursor> {
    return (slice, stop) => {
      for (const budget of Object.values(this.table.budgets)) if (budget) budget.isUrgent = isUrgent
      return runner(slice, stop)
    }
  }
}

function masked(rejection: Rejection, rules: ShapingRules): Rejection {
  const { change, isShaped } = rejection
  if (!rules.mask || isShaped) return rejection
  return {
    change: maskedSourceItem(change, rules),
    key: maskedSourceKeyText(change, rules),
    reason: rejection.reason,
  }
}
