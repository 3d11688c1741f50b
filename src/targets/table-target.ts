import type { Change } from '../items/change.js'
import type { Split, Target, Writer, WriterOptions } from '../migration/ports.js'
import { Backlog } from '../throughput/backlog.js'
import { Lane } from '../throughput/lane.js'
import { writeUnits } from '../throughput/units.js'
import { MAX_REQUEST_BYTES, requestBytes } from './batch-request.js'
import type { BatchSender } from './batch-sender.js'
import { BatchWriter, type Measure, type Outlet } from './batch-writer.js'

export interface BatchingSettings {
  readonly maxItemsPerBatch: number
  readonly maxBufferedItems: number
  readonly flushIntervalMs: number
  readonly halted: AbortSignal
}

const MEASURE: Measure<Change> = { bytesOf: requestBytes, unitsOf: ({ size }) => writeUnits(size) }

/** Writes to a table. Each split batches on its own, and all share one backlog and one sender. */
export class TableTarget implements Target {
  readonly #backlog: Backlog

  constructor(
    private readonly sender: BatchSender,
    private readonly settings: BatchingSettings,
  ) {
    this.#backlog = new Backlog(settings.maxBufferedItems)
  }

  open({ id }: Split, options: WriterOptions): Promise<Writer> {
    const { sender, settings } = this
    const route = { ...options, lane: new Lane(id) }
    const outlet: Outlet<Change> = {
      limits: () => ({
        items: Math.min(settings.maxItemsPerBatch, sender.batchItems),
        units: sender.batchUnits,
        bytes: MAX_REQUEST_BYTES,
      }),
      dispatch: (changes) => sender.dispatch(changes, route),
    }
    const writing = { ...settings, measure: MEASURE, backlog: this.#backlog }
    return Promise.resolve(new BatchWriter(outlet, writing))
  }
}
