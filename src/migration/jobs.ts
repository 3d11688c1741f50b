import { MigrationError } from '../errors.js'
import { shaperOf } from '../items/shaping.js'
import { Pace } from '../throughput/pace.js'
import type { ChangeStream, Shard, ShardCursor } from './live/ports.js'
import type { Migration } from './migration.js'
import type { Rejection, Runner, Source, Split, Target } from './ports.js'
import { runSlice, type Job } from './slice.js'

/** Snapshot and replay differ in their source. They share one target, and one way to reject. */
export class Jobs {
  readonly #scanPace: Pace

  constructor(
    private readonly migration: Migration,
    readonly target: Target,
    private readonly onRejected?: () => void,
  ) {
    this.#scanPace = new Pace(migration.destination.budget)
  }

  scanning(source: Source): Runner {
    const { shaping, origin } = this.migration
    return runnerOf({
      source,
      sourceKeys: origin.keys,
      keysRepeat: false,
      shape: shaperOf(shaping),
      target: this.target,
      reject: (rejection) => this.rejectItem(rejection),
      pace: this.#scanPace,
    })
  }

  /** An expired image is written like any other: leaving it out would keep an older one alive. */
  replaying(stream: ChangeStream): Runner<Shard, ShardCursor> {
    const { shaping, origin } = this.migration
    return runnerOf({
      source: stream,
      sourceKeys: origin.keys,
      keysRepeat: true,
      shape: shaperOf({ ...shaping, ttlAttribute: undefined }),
      target: this.target,
      reject: (rejection) => this.#reject(rejection, 'The stream keeps this change as it is. Set'),
      pace: new Pace(),
    })
  }

  rejectItem(rejection: Rejection): Promise<void> {
    return this.#reject(rejection, 'Mend the item at the source, or set')
  }

  async #reject(rejection: Rejection, advice: string): Promise<void> {
    const { rejects } = this.migration
    if (rejects) {
      this.onRejected?.()
      return rejects.record(rejection)
    }
    throw new MigrationError(`The item ${rejection.key} was rejected: ${rejection.reason}`, {
      gist: 'An item was rejected',
      hint: `${advice} target.onRejectedItem to record, which puts such items in a file and goes on.`,
    })
  }
}

function runnerOf<S extends Split, Cursor>(job: Job<S, Cursor>): Runner<S, Cursor> {
  return (slice, stop) => runSlice(job, slice, stop)
}
