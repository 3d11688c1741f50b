// One buffer that hot loops copy an item into. V8 reads a constant buffer a tenth faster than one that
// it is passed. An import is no constant to V8, so each loop's module declares constants of its own.

/** DynamoDB's items are smaller, unless they are nearly all structure or escapes. */
const SCRATCH_CAPACITY = 2 ** 20
/** Zeros after the text stop every loop, and leave room to read whole words. */
export const SCRATCH_MARGIN = 16

/** There is room for the text and for a second copy of it, each with its margin. */
const MEMORY = new ArrayBuffer(2 * (SCRATCH_CAPACITY + SCRATCH_MARGIN))
export const SCRATCH = { bytes: Buffer.from(MEMORY), words: new DataView(MEMORY) }

/** Copies the text to the offset, and returns false if it does not fit. The next call overwrites it. */
export function copyToScratch(text: Buffer, start: number): boolean {
  const end = start + text.length
  if (end > SCRATCH_CAPACITY) return false
  SCRATCH.bytes.set(text, start)
  for (let at = end; at < end + SCRATCH_MARGIN; at += 4) SCRATCH.words.setInt32(at, 0)
  return true
}

/** The first bytes of the buffer. This is faster than `subarray`. */
export function scratchUpTo(end: number): Uint8Array {
  return new Uint8Array(MEMORY, 0, end)
}
