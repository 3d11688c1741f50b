import { COMMA, QUOTE } from './scanner.js'
import { SCRATCH } from './scratch-buffer.js'

const BACKSLASH = 0x5c
/** From this first byte on, UTF-8 and UTF-16 put characters in different orders. */
const BEYOND_SURROGATES = 0xee
/** Up to these sizes, a loop is faster than the native call. */
const FEW_MEMBERS = 24
const FEW_BYTES = 96
const MAX_MEMBERS = 2 ** 16

// A method that reads one of these often takes it into a local, which keeps it small enough to be inlined.
const BYTES = SCRATCH.bytes
const WORDS = SCRATCH.words
const STARTS = new Int32Array(MAX_MEMBERS)
const ENDS = new Int32Array(MAX_MEMBERS)

/**
 * The byte ranges of the members of the open maps and sets in the scratch buffer, which it sorts in place.
 * A member begins with a string, which decides its order.
 */
class MemberStack {
  count = 0
  #spare = 0

  /** `spare` is an offset past the text, where members are gathered as they are reordered. */
  restart(spare: number): void {
    this.count = 0
    this.#spare = spare
  }

  push(start: number, end: number): void {
    STARTS[this.count] = start
    ENDS[this.count++] = end
  }

  /** Sorts the members from number `first` on, and pops them. Returns false if a map repeats a name, or the stack has overflowed. */
  sortFrom(first: number, isMap: boolean): boolean {
    const starts = STARTS
    const ends = ENDS
    const { count } = this
    if (count > MAX_MEMBERS) return false
    const origin = starts[first] as number
    let hasMoved = count - first > FEW_MEMBERS
    if (hasMoved) this.#sortMany(first, isMap)

    // An insertion sort. After the sort of many members, it only looks for a repeated name.
    for (let n = first + 1; n < count; n++) {
      const start = starts[n] as number
      const end = ends[n] as number
      let place = n
      for (; place > first; place--) {
        const earlier = starts[place - 1] as number
        const order = this.#compare(earlier, start, isMap)
        if (order === 0 && isMap) return false
        if (order <= 0) break
        starts[place] = earlier
        ends[place] = ends[place - 1] as number
      }
      if (place === n) continue
      starts[place] = start
      ends[place] = end
      hasMoved = true
    }
    if (hasMoved) this.#rewrite(first, origin)
    this.count = first
    return true
  }

  /** The rest of the member that begins with `label`, among the `count` of the outermost map. */
  textAfter(label: Buffer, count: number): string | undefined {
    const bytes = BYTES
    for (let n = 0; n < count; n++) {
      const start = STARTS[n] as number
      let same = 0
      while (same < label.length && bytes[start + same] === label[same]) same++
      if (same === label.length) return bytes.toString('utf8', start + same, ENDS[n])
    }
    return undefined
  }

  #sortMany(first: number, isMap: boolean): void {
    const members = Array.from(STARTS.subarray(first, this.count), (start, n) => ({
      start,
      end: ENDS[first + n] as number,
    })).sort((a, b) => this.#compare(a.start, b.start, isMap))
    this.count = first
    for (const { start, end } of members) this.push(start, end)
  }

  /** Gathers the members in their new order in the spare room, then moves them back to `origin`. */
  #rewrite(first: number, origin: number): void {
    const bytes = BYTES
    const words = WORDS
    const starts = STARTS
    const ends = ENDS
    const { count } = this
    const spare = this.#spare
    let at = spare
    for (let n = first; n < count; n++) {
      const start = starts[n] as number
      const size = (ends[n] as number) - start
      if (size > FEW_BYTES) bytes.copyWithin(at, start, start + size)
      else {
        for (let i = 0; i < size; i += 4)
          words.setInt32(at + i, words.getInt32(start + i, true), true)
      }
      starts[n] = origin + at - spare
      ends[n] = origin + at - spare + size
      bytes[at + size] = COMMA
      at += size + 1
    }
    bytes.copyWithin(origin, spare, at - 1)
  }

  /** The order of `canonicalItem`: names by their UTF-16, and a set's members by that of their JSON. */
  #compare(a: number, b: number, isMap: boolean): number {
    const bytes = BYTES
    for (let n = 1; ; n++) {
      const x = bytes[a + n] as number
      const y = bytes[b + n] as number
      // The usual case: the two differ in a lower-case letter.
      if (x > BACKSLASH && y > BACKSLASH && x !== y && x < BEYOND_SURROGATES) return x - y
      if (x === BACKSLASH || y === BACKSLASH || (x >= BEYOND_SURROGATES && y >= BEYOND_SURROGATES))
        return this.#compareDecoded(a, b, isMap)
      if (x === y && x === QUOTE) return 0
      if (x !== y) return isMap && x === QUOTE ? -1 : isMap && y === QUOTE ? 1 : x - y
    }
  }

  #compareDecoded(a: number, b: number, isMap: boolean): number {
    const bytes = BYTES
    const [x = '', y = ''] = [a, b].map((start) => {
      let at = start + 1
      while (bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1
      const json = bytes.toString('utf8', start, at + 1)
      return isMap ? (JSON.parse(json) as string) : json
    })
    return Number(x > y) - Number(x < y)
  }
}

export const memberStack = new MemberStack()
