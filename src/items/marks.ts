const SHEET_MARKS = 4096
const USUAL_MOST_ATTRIBUTES = 256

/** In place of a name's size: the name is spelt with an escape or a space. */
export const ODD_NAME = -1
/** In place of a name's size: the mark is just past its item. */
export const END_OF_ITEM = -2

/**
 * Where the top-level attributes of many items begin, noted while each is measured, so that shaping
 * need not scan them again. An array for each item would cost a plain copy too much.
 */
export class Marks {
  static #current = new Marks()
  /** In the text that the item was read from. */
  readonly starts = new Int32Array(SHEET_MARKS)
  /** What DynamoDB bills for the attributes before it. */
  readonly sizesBefore = new Int32Array(SHEET_MARKS)
  readonly nameSizes = new Int32Array(SHEET_MARKS)
  count = 0

  /** A sheet with room for the marks of most items. */
  static withRoom(): Marks {
    if (Marks.#current.count > SHEET_MARKS - USUAL_MOST_ATTRIBUTES) Marks.#current = new Marks()
    return Marks.#current
  }

  get hasOverflowed(): boolean {
    return this.count > SHEET_MARKS
  }

  add(start: number, sizeBefore: number, nameSize: number): void {
    const mark = this.count++
    if (this.hasOverflowed) return
    this.starts[mark] = start
    this.sizesBefore[mark] = sizeBefore
    this.nameSizes[mark] = nameSize
  }
}
