import { withProvenance, type Change } from '../items/change.js'
import { canonicalKey, lastChangeByKey } from '../items/key.js'
import type { Demand, Lookup, Page } from '../migration/ports.js'

/**
 * Replaces each change with what the source holds under its key now. A later read of a key is
 * written later too, since a shard's pages are read, and written, one after another.
 */
export async function* refetched<Cursor>(
  pages: AsyncIterable<Page<Cursor>>,
  lookup: Lookup,
  demand: Demand & { readonly from: Cursor },
): AsyncIterable<Page<Cursor>> {
  let before = demand.from
  for await (const page of pages) {
    lookup.notice?.(page.changes)
    // A thousand keys may name 400 MB of items, so a page is passed on in parts.
    const named = lastChangeByKey(page.changes, lookup.keys)
    const traced = (change: Change): Change =>
      withProvenance(change, named.get(canonicalKey(change.bytes, lookup.keys))?.provenance)
    let keys = [...named.values()]
    do {
      const found = await lookup.readSome(keys, demand)
      const changes = demand.isTraced ? found.changes.map(traced) : found.changes
      keys = found.unread
      if (keys.length === 0) yield { ...page, changes }
      else yield { changes, cursor: before, done: false, isPartial: true }
    } while (keys.length > 0)
    before = page.cursor
  }
}
