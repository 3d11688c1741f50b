import { hash, randomBytes } from 'node:crypto'
import { attributeOf, canonicalItem, canonicalValue, parseItem } from './canonical.js'
import { itemSorter } from './item-sorter.js'
import { respell } from './spelling.js'

const DIGEST_BYTES = 16

export interface DigestedItem {
  /** 128 bits, with one character for each byte. */
  readonly digest: string
  /** The canonical text of each named attribute, which is `null` if the item lacks it. */
  readonly values: string[]
}

export function newSalt(): string {
  return randomBytes(DIGEST_BYTES).toString('hex')
}

/**
 * A digest is the first half of the SHA-256 of the salt and the item's canonical text. That text is JSON
 * for the same item, so different items never share it, and their digests are equal with a chance of
 * 2^-128. The salt keeps anyone from searching for such a pair beforehand, which takes only 2^64 steps.
 */
export function digesterOf(salt: string, names: readonly string[]): (item: Buffer) => DigestedItem {
  const prefix = Buffer.from(salt)
  const labels = names.map((name) => Buffer.from(`${JSON.stringify(name)}:`))
  return (bytes) => {
    const text = itemSorter.sort(prefix, bytes) ?? itemSorter.sort(prefix, respell(bytes))
    if (text) {
      const values = labels.map((label) => itemSorter.attribute(label) ?? 'null')
      return { digest: digestOf(text), values }
    }
    const item = parseItem(bytes)
    const values = names.map((name) => canonicalValue(attributeOf(item, name)))
    return { digest: digestOf(salt + canonicalItem(item)), values }
  }
}

/** The hash is taken as text, because a buffer from it is a slow allocation outside the heap. */
function digestOf(text: Uint8Array | string): string {
  return hash('sha256', text, 'binary').slice(0, DIGEST_BYTES)
}
