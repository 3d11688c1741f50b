import { hash } from 'node:crypto'
import { isAbort, MigrationError } from '../../errors.js'
import type { Change } from '../../items/change.js'
import { batchesWithUniqueKeys, canonicalKey, lastChangeByKey } from '../../items/key.js'
import { RecentKeys } from '../../items/recent-keys.js'
import { itemsTaken, noCounts } from '../../model/progress.js'
import type { Page, Reader, Slice, SliceResult, Split } from '../../ports/slices.js'
import type { Rejection, Sink, WriterOptions } from '../../ports/target.js'
import type { KeyMapping } from '../../shaping/key-mapping.js'
import type { PageSizer } from '../../throughput/page-sizer.js'
import { ReadAhead } from './read-ahead.js'
import { shapeMovingKeys, shapePage, type PageShaping, type ShapedPage } from './shape-page.js'

/** The target is the limit once a page takes this many times as long to write as to read. */
const SLOW_WRITES = 2

/** The way from a reader through shaping to a sink. It is all that a slice needs, wherever it runs. */
export interface Pipeline<S extends Split, Cursor> extends PageShaping {
  readonly source: Reader<S, Cursor>
  /** Present in replay, if shaping changes keys. */
  readonly keyMapping?: KeyMapping
  readonly sink: Sink
  /** A key may change more than once in a split, and its last change must win. */
  readonly keysRepeat: boolean
  readonly reject: (rejection: Rejection) => Promise<void>
  readonly pageSizer: PageSizer
  /** Sees the changes of each page, as they are about to be written. */
  readonly onPage?: (changes: readonly Change[]) => void
}

/** Moves one split from source to target for a bounded time. Throws if it cannot commit. */
export function runSlice<S extends Split, Cursor>(
  pipeline: Pipeline<S, Cursor>,
  slice: Slice<S, Cursor>,
  stop: AbortSignal,
): Promise<SliceResult<Cursor>> {
  const readAhead = new ReadAhead(stop, slice.limits.slices)
  return copyPages(pipeline, slice, readAhead, stop).finally(() => readAhead.endSlice())
}

async function copyPages<S extends Split, Cursor>(
  pipeline: Pipeline<S, Cursor>,
  { split, cursor: from, limits }: Slice<S, Cursor>,
  readAhead: ReadAhead,
  stop: AbortSignal,
): Promise<SliceResult<Cursor>> {
  const { source, sourceKeys, sink, keysRepeat, keyMapping, pageSizer } = pipeline
  const needsOldImages = keyMapping?.basis === 'item'
  const deadline = performance.now() + limits.ms
  const counts = noCounts()
  const recentKeys = new RecentKeys()
  const reject = async (rejection: Rejection): Promise<void> => {
    const place = rejection.change.place?.()
    const reason = place ? `${rejection.reason} (${place})` : rejection.reason
    await pipeline.reject({ ...rejection, reason })
    counts.rejected++
    counts.written--
  }
  const onSkipped: WriterOptions['onSkipped'] = (count) => {
    counts[count] = (counts[count] ?? 0) + 1
    counts.written--
  }
  const writer = await sink.open(split, { reject, onSkipped })

  // An earlier image of a filtered item may be in the target already.
  const filteredAreDeleted = keysRepeat || Boolean(split.stage)
  const itemsLeft = (): number => (limits.items ?? Infinity) - itemsTaken(counts)

  /** Divides a page into groups in which no key occurs twice. */
  const groupsOf = (changes: readonly Change[]): (readonly Change[])[] => {
    if (!keysRepeat) return [changes]
    if (sink.keepsHistory) return batchesWithUniqueKeys(changes, sourceKeys)
    // The old images of a key's earlier records are needed too.
    if (needsOldImages) return [changes]
    const byKey = lastChangeByKey(changes, sourceKeys)
    if (!keyMapping) for (const key of byKey.keys()) recentKeys.add(key)
    return [[...byKey.values()]]
  }

  const shape = async (group: readonly Change[]): Promise<ShapedPage> => {
    const shaped = await (needsOldImages
      ? shapeMovingKeys(pipeline, keyMapping.targetKeys, group)
      : shapePage(pipeline, group, { filteredAreDeleted, maxItems: itemsLeft() }))
    // A cutover compares these keys, which it looks up in the target.
    if (keyMapping && !sink.keepsHistory)
      for (const { bytes } of shaped.kept)
        recentKeys.add(canonicalKey(bytes, keyMapping.targetKeys))
    return shaped
  }

  // Batches land in any order, so a commit stands between any two writes of one key.
  let writeMs = 0
  const write = async ({ changes, passedOver = 0, notFound }: Page<Cursor>): Promise<void> => {
    const startedAt = performance.now()
    counts.read += changes.length + passedOver
    counts.filtered += passedOver
    if (notFound) counts.notFound = (counts.notFound ?? 0) + notFound
    for (const [earlier, group] of groupsOf(changes).entries()) {
      if (earlier > 0) await writer.commit()
      const shaped = await shape(group)
      counts.expired += shaped.expired
      counts.filtered += shaped.filtered
      counts.written += shaped.kept.length + shaped.rejections.length
      for (const rejection of shaped.rejections) await reject(rejection)
      pipeline.onPage?.(shaped.kept)
      await writer.write(shaped.kept)
    }
    writeMs = performance.now() - startedAt
    pageSizer.record({ items: changes.length + passedOver, tookMs: writeMs }, limits.pageMs)
    if (keysRepeat) await writer.commit()
  }

  const pageItems = (): number => {
    const readForEachKept = (counts.read + 1) / (itemsTaken(counts) + 1)
    const untilLimit = Math.ceil(itemsLeft() * readForEachKept)
    return Math.min(readAhead.sizeMultiplier * limits.pageItems, pageSizer.items, untilLimit)
  }
  const isTraced = sink.keepsHistory
  const readRequest = {
    pageItems,
    pageBytes: limits.pageBytes,
    isTraced,
    needsOldImages,
    signal: stop,
  }
  let writing = Promise.resolve()
  let done = false
  let reached: Cursor | undefined
  let firstKeyHash: string | undefined
  let failure: MigrationError | undefined
  try {
    let askedAt = performance.now()
    for await (const page of source.read(split, from, readRequest)) {
      const readMs = performance.now() - askedAt
      // The last page may still be being written.
      const mayWrite = await writing.then(
        () => !stop.aborted,
        () => false,
      )
      if (!mayWrite) {
        page.release?.()
        break
      }
      if (from === undefined) firstKeyHash ??= hashOfFirstKey(pipeline, page)
      // After a failed write the cursor stays behind these keys, so the next run reads them again.
      writing = write(page).finally(page.release)
      writing.catch(() => {})
      ;({ cursor: reached, done } = page)
      if (itemsLeft() <= 0 || (performance.now() >= deadline && !page.isPartial)) break
      if (!keysRepeat && !done) await readAhead.waitToRead(writing, writeMs > SLOW_WRITES * readMs)
      readRequest.pageBytes = readAhead.sizeMultiplier * limits.pageBytes
      askedAt = performance.now()
    }
  } catch (error) {
    if (error instanceof MigrationError) failure = error
    else if (!isAbort(error)) throw error
  }

  await writing
  // The cursor is returned only after the commit. Otherwise a crash could lose its page.
  const receipt = await writer.commit()
  const cursor = reached === undefined ? from : (source.encryptCursor?.(reached) ?? reached)
  return { cursor, done, receipt, counts, lastKeys: recentKeys.list(), firstKeyHash, failure }
}

function hashOfFirstKey<S extends Split, Cursor>(
  { source, sourceKeys }: Pipeline<S, Cursor>,
  { changes: [first] }: Page<Cursor>,
): string | undefined {
  if (!first) return undefined
  const key = canonicalKey(first.bytes, sourceKeys)
  return source.hashOfKey?.(key) ?? hash('sha1', key)
}
