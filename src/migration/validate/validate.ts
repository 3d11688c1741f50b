import { randomUUID } from 'node:crypto'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Config } from '../../config/config.js'
import { MigrationError, refusal } from '../../errors.js'
import { CutoverBoard, isUnderWay } from '../../savepoints/cutover-board.js'
import { writeRecord, type ValidationRecord } from '../../savepoints/records.js'
import type { Difference, DifferenceKind, Tally } from '../events.js'
import type { Migration } from '../migration.js'
import { pinnedSettings } from '../pins.js'
import { readStatus, refuseIfSwitched } from '../status.js'
import { Comparison } from './comparison.js'
import type { Mending } from './examiner.js'

export interface ValidateOptions {
  readonly repair: boolean
  readonly deleteExtra: boolean
  readonly dryRun: boolean
  readonly restart: boolean
  /** Hears of every difference, with both items. */
  readonly found: (difference: Difference) => void
}

export interface Verdict extends Tally {
  readonly status: 'finished' | 'stopped' | 'failed'
  readonly settingDifferences: readonly string[]
  readonly failure?: Error
}

/** Throws if it refuses to begin. Once it has begun, its verdict says how it ended. */
export async function validate(migration: Migration, options: ValidateOptions): Promise<Verdict> {
  const { config, control, store } = migration
  if (options.deleteExtra && !options.repair) {
    throw refusal('--delete-extra needs --repair', 'Pass both, or neither.')
  }
  const mending = mendingFor(migration, options)
  if (mending.kinds.length > 0) {
    refusePartial(config)
    await refuseIfSwitched(migration)
  }
  await warnOfSnapshot(migration)
  const comparands = await migration.comparands()
  const { source, target, settingDifferences } = comparands
  await Promise.all([
    source.checkAccess(),
    target.checkAccess(),
    store.checkAccess(),
    migration.crew.checkAccess(),
  ])

  const comparison = new Comparison(migration, comparands, {
    ...(options.dryRun
      ? { folder: join(tmpdir(), `dynaferry-${randomUUID()}`) }
      : { folder: `${migration.workPrefix}.validation`, resumeAs: 'validation' }),
    phase: 'validate',
    restart: options.restart,
    tolerance: config.validation.floatingPointTolerance,
    mending,
    found: options.found,
  })
  let status: Verdict['status'] = 'finished'
  if (mending.target && mending.kinds.length > 0) {
    stopAtCutover(migration)
    // One may have gone through while the tables were being opened.
    await refuseIfSwitched(migration)
  }
  try {
    await comparison.run()
    const record: ValidationRecord = {
      startedAt: comparison.startedAt,
      finishedAt: new Date().toISOString(),
      subject: {
        source: source.identity,
        target: target.identity,
        settings: pinnedSettings(config),
      },
      ...comparison.tally,
    }
    if (!options.dryRun) await writeRecord(store, migration.names.validation, record)
  } catch (error) {
    if (error instanceof MigrationError && error.kind === 'refused') throw error
    control.fail(error)
    status = control.failure ? 'failed' : 'stopped'
  }
  return { status, ...comparison.tally, settingDifferences, failure: control.failure }
}

function refusePartial({ limit, source }: Config): void {
  const key = limit === undefined ? 'index' in source && source.index && 'source.index' : 'limit'
  if (!key) return
  throw refusal(
    `A repair cannot be used with ${key}, which sees only part of the source`,
    `Remove ${key}, or validate without --repair.`,
  )
}

async function warnOfSnapshot(migration: Migration): Promise<void> {
  const { holder, standing } = await readStatus(migration)
  if (!holder || standing?.phase === 'replay') return
  const message = 'The migration is still copying, so what it has not reached will show as missing.'
  migration.report({ event: 'warning', message })
}

/** Once the application writes to the target, a repair would undo that. Draining leaves time to stop. */
function stopAtCutover({ store, names, control }: Migration): void {
  const board = new CutoverBoard(store, names.cutover)
  let first: { id?: string; step?: string } | undefined
  void board.watch(control.stopping, () => {
    const { latest } = board
    first ??= { ...latest }
    const hasMoved = latest?.id !== first.id || latest?.step !== first.step
    const hasBegun = hasMoved && (isUnderWay(latest) || latest?.step === 'claimed')
    if (!hasBegun && !['switched', 'switch failed'].includes(latest?.step ?? '')) return
    control.fail(new MigrationError('A cutover has begun, so the repair has stopped'))
    control.halt()
  })
}

function mendingFor(migration: Migration, options: ValidateOptions): Mending {
  const { config, destination } = migration
  const kinds: DifferenceKind[] = []
  if (options.repair || config.validation.copyMissingRows) kinds.push('missing')
  if (options.repair) kinds.push('differing')
  if (options.deleteExtra) kinds.push('extra')
  const stewardship = { created: false, startedAt: new Date().toISOString() }
  return {
    kinds,
    target: options.dryRun ? undefined : destination.target(stewardship, () => {}),
    // An item that the target refuses is a difference that remains, and is reported as one.
    reject: () => Promise.resolve(),
  }
}
