// One buffer that hot loops copy an item into. V8 reads a constant buffer a fifth faster than one that
// it is passed, so each loop's module keeps these two in constants of its own.

/** DynamoDB's items are smaller, unless they are nearly all structure or escapes. */
export const SCRATCH_CAPACITY = 2 ** 20
/** Zeros after the text stop every loop, and leave room to read whole words. */
export const SCRATCH_MARGIN = 16

/** There is room for the text and for a second copy of it, each with its margin. */
const MEMORY = new ArrayBuffer(2 * (SCRATCH_CAPACITY + SCRATCH_MARGIN))
export const SCRATCH_BYTES = Buffer.from(MEMORY)
export const SCRATCH_WORDS = new DataView(MEMORY)

/** Copies the text to the offset, and returns false if it does not fit. The next call overwrites it. */
export function copyToScratch(text: Buffer, start: number): boolean {
  const end = start + text.length
  if (end > SCRATCH_CAPACITY) return false
  SCRATCH_BYTES.set(text, start)
  for (let at = end; at < end + SCRATCH_MARGIN; at += 4) SCRATCH_WORDS.setInt32(at, 0)
  return true
}

/** The first bytes of the buffer. This is faster than `subarray`. */
export function scratchUpTo(end: number): Uint8Array {
  return new Uint8Array(MEMORY, 0, end)
}
