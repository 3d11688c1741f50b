import { attributesOf } from './attributes.js'
import type { Change } from './change.js'

/** Global tables of the 2017 version add such attributes to every item that they replicate. */
const PREFIX = 'aws:rep:'
/** A search stops at each match of its first character, and long values seldom hold a colon. */
const SEARCH_TEXT = PREFIX.slice(PREFIX.indexOf(':'))

export function hasReplicaAttributes({ bytes }: Change): boolean {
  if (!bytes.includes(SEARCH_TEXT)) return false
  return [...attributesOf(bytes).keys()].some((name) => name.startsWith(PREFIX))
}
