// Sets aside the keys of a comparison on which both sides agree, without decoding their entries.
import { crcOfKey, haveEqualContents, tagOf, visitWhole, type EntryBytesVisitor } from './entry.js'

/** With at least this many buckets for each byte of a part, few keys share one. */
const BUCKETS_PER_BYTE = 0.5
/** The keys of a part share the low bits of their CRC32. Multiplying spreads the others to the top. */
const MULTIPLIER = 0x9e3779b1
/** A bucket holds one of these, or else one more than the offset of its only entry. */
const [EMPTY, PAIR, MIXED] = [0, -1, -2]

/**
 * A pair is a key with just two entries, whose payloads are equal and of which just one has `tag`.
 * Returns how many pairs it found, and visits all other entries in order. It misses a pair that
 * shares its bucket with another key.
 */
export function visitUnpaired(part: Buffer, tag: number, visit: EntryBytesVisitor): number {
  // The number of buckets is a power of two, and at least 2, since a shift by 32 would do nothing.
  const shift = Math.clz32(Math.max(1, part.length * BUCKETS_PER_BYTE))
  const states = new Int32Array(2 ** (32 - shift))
  const buckets: number[] = []
  visitWhole(part, (bytes, start, keyEnd) => {
    const bucket = Math.imul(crcOfKey(bytes, start, keyEnd), MULTIPLIER) >>> shift
    buckets.push(bucket)
    const state = states[bucket] as number
    const isPair =
      state > EMPTY &&
      (tagOf(bytes, state - 1) === tag) !== (tagOf(bytes, start) === tag) &&
      haveEqualContents(bytes, state - 1, start)
    states[bucket] = state === EMPTY ? start + 1 : isPair ? PAIR : MIXED
  })
  let [index, paired] = [0, 0]
  visitWhole(part, (bytes, start, keyEnd, end) => {
    if (states[buckets[index++] as number] === PAIR) paired++
    else visit(bytes, start, keyEnd, end)
  })
  return paired / 2
}
