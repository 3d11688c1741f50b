import { costOfFailure, UnexpectedReply } from '../../../aws/failures.js'
import { checkReplyShape } from '../../../aws/reply-shapes.js'
import { totalSize } from '../../../items/change.js'
import { hasKey, type KeySchema } from '../../../items/key.js'
import type { Page, ReadRequest, Split } from '../../../ports/slices.js'
import type { SnapshotReader } from '../../../ports/source.js'
import type { Budget } from '../../../throughput/budget.js'
import { inWholeBatches } from '../../../throughput/page-sizer.js'
import { bytesReadFor, MAX_ITEM_BYTES, readUnits, unitsCharged } from '../../../throughput/units.js'
import { parseScanReply, type ScanReply } from '../replies.js'
import type { Table } from '../table.js'
import type { ReadExpressions } from './pushdown.js'

/** `after` is the JSON of the last key read, kept as text so that nothing reinterprets it. */
export type ScanCursor = { readonly after?: string }

interface ScanSettings {
  readonly segments: number
  readonly consistent: boolean
  readonly budget: Budget
  readonly expressions: ReadExpressions
  readonly index?: string
  readonly keys?: KeySchema
  /** The average size of an item, according to DescribeTable. */
  readonly typicalBytes?: number
}

const MAX_PAGE_BYTES = 2 ** 20
const GUESSED_ITEM_BYTES = 1024
/** The estimate of an item's size rises at once, and falls by this share of the difference. */
const FALLING_WEIGHT = 0.3

/** Reads a table with a parallel Scan, or with one Query. A split's id is its segment's number. */
export class TableScan implements SnapshotReader<Split, ScanCursor> {
  /** Starts at the largest size, because DescribeTable's figures may be hours old. */
  #itemBytes = MAX_ITEM_BYTES
  #hasSeenItems = false
  /** The average size of the items that last came back. */
  #returnedBytes?: number
  /** The JSON that every request begins with. */
  readonly #prefix: string

  constructor(
    private readonly table: Table,
    private readonly settings: ScanSettings,
  ) {
    const { expressions, index: IndexName, consistent: ConsistentRead } = settings
    const common = { TableName: table.name, IndexName, ConsistentRead, ...expressions.fields }
    this.#prefix = JSON.stringify(common).slice(0, -1)
  }

  splits(): Promise<Split[]> {
    const { segments } = this.settings
    return Promise.resolve(Array.from({ length: segments }, (_, n) => ({ id: String(n) })))
  }

  async *read(
    split: Split,
    from: ScanCursor | undefined,
    request: ReadRequest,
  ): AsyncIterable<Page<ScanCursor>> {
    const { operation } = this.settings.expressions
    let after = from?.after
    const scan = (): Promise<ScanReply> => this.#scan(split, after, request)
    do {
      const page = await this.table.call(operation, scan, request.signal)
      after = page.lastKey
      const passedOver = Math.max(0, page.scanned - page.items.length)
      // Unless the array is emptied, this generator and its caller keep it alive until the next page.
      const release = (): void => void (page.items.length = 0)
      const done = after === undefined
      yield { changes: page.items, passedOver, cursor: { after }, done, release }
    } while (after !== undefined)
  }

  /** Reads one item, to check that reading is allowed and that the server takes the expressions. */
  async probe(): Promise<void> {
    const { operation, fields } = this.settings.expressions
    const { signal } = this.table
    const select = fields.ProjectionExpression ? '' : ',"Select":"COUNT"'
    const body = (capacityField: string): string =>
      `${this.#prefix},"Limit":1${select}${capacityField}}`
    await this.table.call(operation, async () =>
      checkReplyShape(operation, await this.table.send({ operation, body, signal })),
    )
  }

  async #scan(split: Split, after: string | undefined, request: ReadRequest): Promise<ScanReply> {
    const { budget, segments } = this.settings
    const { operation } = this.settings.expressions
    const { signal } = request
    let limit = 1
    const reserved = await budget.reserve(() => {
      limit = this.#limitFor(request)
      return readUnits(Math.min(limit * this.#itemBytes, MAX_PAGE_BYTES), this.settings)
    }, signal)

    const segment =
      operation === 'Scan' ? `,"Segment":${Number(split.id)},"TotalSegments":${segments}` : ''
    const start = after === undefined ? '' : `,"ExclusiveStartKey":${after}`
    const body = (capacityField: string): string =>
      `${this.#prefix}${segment},"Limit":${limit}${start}${capacityField}}`
    try {
      const page = parseScanReply(await this.table.send({ operation, body, signal }), operation)
      this.#checkPage(page, after)
      budget.settle(reserved, { used: this.#learnFrom(page), splitId: split.id })
      return page
    } catch (error) {
      // Until an item has been seen, the reservation is a worst case and not an estimate.
      const likely = this.#hasSeenItems ? reserved : 1
      budget.settle(reserved, { ...costOfFailure(error, likely), splitId: split.id })
      throw error
    }
  }

  /** Only the first item is checked for the table's key, since checking all would slow the copy. */
  #checkPage({ items: [first], lastKey }: ScanReply, after: string | undefined): void {
    if (first && !hasKey(first.bytes, this.settings.keys ?? [])) {
      throw new UnexpectedReply("holds an item without the table's key")
    }
    if (lastKey !== undefined && lastKey === after) {
      throw new UnexpectedReply('ends at the key that it was to start after')
    }
  }

  #limitFor({ pageItems, pageBytes }: ReadRequest): number {
    const affordable = bytesReadFor(this.settings.budget.requestUnits, this.settings)
    const items = Math.floor(Math.min(affordable, pageBytes) / this.#itemBytes)
    return inWholeBatches(Math.max(1, Math.min(items, pageItems())))
  }

  /** Updates the estimate of an item's size, and returns what the page cost. */
  #learnFrom(page: ScanReply): number {
    const scanned = Math.max(page.scanned, page.items.length)
    const returned = totalSize(page.items)
    const reported = unitsCharged(page.consumed, readUnits(returned, this.settings))
    const bytes = this.#bytesExamined(page.items.length, returned, scanned)
    const bySize = readUnits(bytes, this.settings)
    const isReportBelievable = reported === page.consumed
    const units = isReportBelievable ? reported : bySize
    if (scanned > 0) {
      const billedBytes = Math.max(1, (bytes / scanned) * (units / bySize))
      const weight = !this.#hasSeenItems || billedBytes > this.#itemBytes ? 1 : FALLING_WEIGHT
      this.#itemBytes += (billedBytes - this.#itemBytes) * weight
      this.#hasSeenItems = true
    }
    return units
  }

  /** What a filter or a projection leaves out is still paid for, and its size can only be guessed. */
  #bytesExamined(items: number, returned: number, scanned: number): number {
    const { typicalBytes, expressions } = this.settings
    if (expressions.fields.ProjectionExpression) {
      return Math.max(returned, scanned * (typicalBytes ?? GUESSED_ITEM_BYTES))
    }
    if (items > 0) this.#returnedBytes = returned / items
    const unseenBytes = typicalBytes ?? this.#returnedBytes ?? GUESSED_ITEM_BYTES
    return returned + (scanned - items) * unseenBytes
  }
}
