const CAPACITY = 4096
/** Few items have more attributes than this. */
const ROOM_FOR_ONE_ITEM = 256

/** In place of a name's size: this entry is the end of an item. */
export const END_OF_ITEM = -1

/**
 * Where the top-level attributes of items begin. They are recorded while an item is measured, so that
 * shaping need not scan it again. Many items share a table, since an array for each would slow a copy.
 */
export class OffsetTable {
  static #current?: OffsetTable
  /** Offsets in the text that the item was read from. */
  readonly starts = new Int32Array(CAPACITY)
  /** The billed size of the item's earlier attributes. */
  readonly sizesBefore = new Int32Array(CAPACITY)
  readonly nameSizes = new Int32Array(CAPACITY)
  count = 0

  /** Recording would cost a plain copy 3% of its time, so it begins only once offsets have been missed. */
  static startRecording(): void {
    this.#current ??= new OffsetTable()
  }

  /** Gives nothing until recording has begun on this thread. */
  static withRoom(): OffsetTable | undefined {
    if (this.#current && this.#current.count > CAPACITY - ROOM_FOR_ONE_ITEM)
      this.#current = new OffsetTable()
    return this.#current
  }

  get hasOverflowed(): boolean {
    return this.count > CAPACITY
  }

  add(start: number, sizeBefore: number, nameSize: number): void {
    const entry = this.count++
    if (this.hasOverflowed) return
    this.starts[entry] = start
    this.sizesBefore[entry] = sizeBefore
    this.nameSizes[entry] = nameSize
  }
}
