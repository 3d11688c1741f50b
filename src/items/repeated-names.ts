// Finds a name that stands twice in an item, or in one of its maps. A server would keep only one of the values.
import { OPEN_ARRAY, OPEN_OBJECT, Scanner, type NameObserver } from './scanner.js'

/** More than fit in an item, which the target refuses. It limits the memory that a search takes. */
const MAX_NAMES = 200_000
const SLOT_BITS = 12
const SLOTS = 1 << SLOT_BITS
const MULTIPLIER = 0x9e3779b1 | 0

/**
 * Takes the hashes of an item's names while the item is measured. It never misses a repeat, and
 * seldom reports one falsely, so few items need the exact and slower `repeatedNameIn`.
 */
export class NameHashes implements NameObserver {
  mayRepeat = false
  readonly #hashes = new Int32Array(SLOTS)
  /** The number of the item that filled each slot, so that no slot has to be cleared. */
  readonly #owners = new Float64Array(SLOTS)
  /** For each depth, a hash of the position of the map that is open there. */
  readonly #seeds: number[] = []
  #item = 0
  #room = 0

  beginItem(): void {
    this.#item++
    this.#room = SLOTS / 2
    this.mayRepeat = false
  }

  beginMap(depth: number, at: number): void {
    this.#seeds[depth] = Math.imul(at, MULTIPLIER) >> 2
  }

  addEscaped(): void {
    this.mayRepeat = true
  }

  add({ words, lastWord }: Scanner, depth: number, start: number, end: number): void {
    if (this.#room-- <= 0 || end > lastWord) {
      this.mayRepeat = true
      return
    }
    let hash = this.#seeds[depth] ?? 0
    let at = start
    for (; at + 4 <= end; at += 4) {
      hash = Math.imul(hash ^ words.getInt32(at, true), MULTIPLIER)
      hash ^= hash >>> 15
    }
    const rest = words.getInt32(at, true) & ((1 << ((end - at) << 3)) - 1)
    hash = Math.imul(hash ^ rest, MULTIPLIER)
    let slot = hash >>> (32 - SLOT_BITS)
    for (; this.#owners[slot] === this.#item; slot = (slot + 1) & (SLOTS - 1)) {
      if (this.#hashes[slot] === hash) this.mayRepeat = true
    }
    this.#owners[slot] = this.#item
    this.#hashes[slot] = hash
  }
}

/** The first name that an object within this JSON has twice, however each is escaped. */
export function repeatedNameIn(json: Buffer): string | undefined {
  const scanner = new Scanner(json)
  let repeated: string | undefined
  const visit = (): void => {
    const byte = scanner.peek()
    if (byte === OPEN_ARRAY) return scanner.eachElement(visit)
    if (byte !== OPEN_OBJECT) return scanner.skipValue()
    const names = new Set<string>()
    scanner.eachMember((name) => {
      if (names.has(name)) repeated ??= name
      if (names.size < MAX_NAMES) names.add(name)
      visit()
    })
  }
  visit()
  return repeated
}
