import { summarize } from '../../../aws/failures.js'
import type { Call } from '../../../aws/service-client.js'
import { MigrationError } from '../../../errors.js'
import type { Change } from '../../../items/change.js'
import { keyText, lastChanges, type KeySchema } from '../../../items/key.js'
import type { WriterOptions } from '../../../ports/target.js'
import { DYNAMODB } from '../dialect.js'
import type { Table } from '../table.js'
import { changesAtFault, isAboutItem } from './item-errors.js'

/** Where the rejections of all the parts of one batch are reported and counted. */
export interface RejectionTally {
  readonly options: Pick<WriterOptions, 'reject'>
  rejections: number
}

interface Refusal {
  readonly changes: readonly Change[]
  readonly error: unknown
  readonly tally: RejectionTally
  /** Sends each part as a batch of its own, which may be refused in turn. */
  readonly resend: (parts: (readonly Change[])[]) => Promise<void>
}

/** Finds out why a batch was refused as invalid: for an item, for a repeated key, or for its length. */
export class RefusalHandler {
  /** Is lowered each time that the server refuses a batch for its length. */
  maxItems = Infinity
  #hasWarnedOfSharedKey = false

  constructor(
    private readonly table: Table,
    private readonly keys: KeySchema,
    private readonly call: Call,
  ) {}

  /**
   * Resolves once every change is written or rejected. One bad item fails its whole batch, and the
   * error does not say which. Halving finds it.
   */
  async recover(refusal: Refusal): Promise<void> {
    const { changes, error, tally, resend } = refusal
    const [change] = changes
    if (change && changes.length === 1) {
      if (!isAboutItem(error, change)) throw this.#notAboutItem(error, change)
      return this.#rejectItems(changes, refusal)
    }
    const distinct = lastChanges(changes, this.keys)
    if (distinct.length < changes.length) {
      this.#warnOfSharedKey(changes.find((change) => !distinct.includes(change)))
      return resend([distinct])
    }
    const atFault = changesAtFault(error, changes)
    if (atFault.length > 0) {
      await this.#rejectItems(atFault, refusal)
      const others = changes.filter((change) => !atFault.includes(change))
      return resend(others.length > 0 ? [others] : [])
    }
    const middle = changes.length >> 1
    const { rejections } = tally
    await resend([changes.slice(0, middle)])
    // Where every item is at fault, halving takes twice as many requests as sending each alone.
    const rest = changes.slice(middle)
    const areAllRejected = tally.rejections - rejections === middle
    await resend(areAllRejected ? rest.map((one) => [one]) : [rest])
    if (tally.rejections === rejections) this.#learnLimit(changes.length)
  }

  #notAboutItem(error: unknown, change: Change): MigrationError {
    const key = keyText(change.bytes, this.keys)
    const { message, code } = this.table.client.explain(error, this.call)
    return new MigrationError(`${message}. The request held only the item ${key}`, {
      hint: 'The error names no fault in the item, so it was not rejected. Check the target table, and any proxy before it.',
      gist: 'The target refused a write',
      code,
      cause: error,
    })
  }

  #warnOfSharedKey(change: Change | undefined): void {
    if (!change || this.#hasWarnedOfSharedKey) return
    this.#hasWarnedOfSharedKey = true
    this.table.settings.warn(
      `Several source items have the key ${keyText(change.bytes, this.keys)}, and only one can stay. Check that the target's key tells the source's items apart.`,
    )
  }

  async #rejectItems(changes: readonly Change[], { error, tally }: Refusal): Promise<void> {
    const reason = this.table.client.redact(summarize(error))
    for (const change of changes) {
      tally.rejections++
      const key = keyText(change.bytes, this.keys)
      await tally.options.reject({ change, key, reason, isShaped: true })
    }
  }

  /** If both halves of a refused batch were accepted, it was refused for its length. */
  #learnLimit(refused: number): void {
    const least = DYNAMODB.batchItems.max
    const { usual } = this.table.dialect.batchItems
    if (refused <= least || refused > this.maxItems) return
    this.maxItems = refused > usual ? usual : Math.max(least, refused >> 1)
    this.table.settings.warn(
      `The target refused a batch of ${refused} items, so batches are cut to ${this.maxItems}. Lower target.maxItemsPerBatch.`,
    )
  }
}
