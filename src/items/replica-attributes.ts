import { attributesOf } from './attributes.js'
import type { Change } from './change.js'

/** Global tables of the 2017 version add such attributes to every item that they replicate. */
const PREFIX = 'aws:rep:'
/** A search is fast only if its first character is rare. */
const END_OF_PREFIX = PREFIX.slice(PREFIX.indexOf(':'))

export function hasReplicaAttributes({ bytes }: Change): boolean {
  if (!bytes.includes(END_OF_PREFIX)) return false
  return [...attributesOf(bytes).keys()].some((name) => name.startsWith(PREFIX))
}
