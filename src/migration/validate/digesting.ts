import { setImmediate as nextTurn } from 'node:timers/promises'
import { Parcel } from '../../files/spill.js'
import type { Change } from '../../items/change.js'
import { Pace } from '../../throughput/pace.js'
import type { Origin, Runner, Split } from '../ports.js'
import { runSlice } from '../slice.js'
import { ABSENT, digestOf } from './lens.js'
import { sidesOf, type Comparands } from './sides.js'
import { sourceTag, TARGET_TAG } from './suspects.js'

/** Slices whose target is a function. */
export function visiting(
  origin: Origin,
  segments: number,
  visit: (change: Change, split: Split) => void,
): Runner {
  let queue = Promise.resolve()
  // One page to a turn of the event loop. All at once would starve the renewal of the lease.
  const write = async (changes: readonly Change[], split: Split): Promise<void> => {
    await (queue = queue.then(() => nextTurn()))
    for (const change of changes) visit(change, split)
  }
  const job = {
    // A stale read could show two sides as equal that are not.
    source: origin.snapshot(segments, { consistent: true }),
    sourceKeys: origin.keys,
    keysRepeat: false,
    shape: (change: Change) => change,
    target: {
      open: (split: Split) =>
        Promise.resolve({
          write: (changes: readonly Change[]) => write(changes, split),
          commit: () => Promise.resolve(null),
        }),
    },
    reject: () => Promise.resolve(),
    pace: new Pace(),
  }
  return (slice, stop) => runSlice(job, slice, stop)
}

/** Slices that each hand back a parcel of the keys that they read, with their items' digests. */
export function digesting(
  comparands: Comparands,
  { side, segments }: { side: 'source' | 'target'; segments: number },
): Runner {
  const { origin, lens } = sidesOf(comparands)[side]
  // By the object, since two attempts at one split may overlap.
  const parcels = new WeakMap<Split, Parcel>()
  const run = visiting(origin, segments, (change, split) => {
    const version = lens(change)
    const payload = digestOf(version)
    if (side === 'target' && payload === ABSENT) return
    const tag = side === 'source' ? sourceTag(split) : TARGET_TAG
    ;(parcels.get(split) as Parcel).add(version.key, { tag, payload })
  })
  return async (slice, stop) => {
    const [split, parcel] = [{ ...slice.split }, new Parcel()]
    parcels.set(split, parcel)
    return { ...(await run({ ...slice, split }, stop)), parcel: parcel.bytes }
  }
}
