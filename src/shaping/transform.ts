// Runs the user's transform on one item, and checks the keys of what it returns.
import { isAbort, messageOf, MigrationError } from '../errors.js'
import { parseValue } from '../items/attributes.js'
import type { Item } from '../items/canonical.js'
import type { Change } from '../items/change.js'
import {
  canonicalKey,
  canonicalKeyOf,
  keyFinderOf,
  keySpans,
  type KeySchema,
} from '../items/key.js'
import { spanOf, valueOf } from '../items/spans.js'
import { hasPrefixes, type KeyPrefixes } from './key-prefixes.js'
import { rejected, type Shaped } from './shaped.js'

/** It gives no items to drop its item, and throws to reject it. A `MigrationError` fails the run. */
export interface Transform {
  /** `onUse` is told each top-level name that it reads, looks for, sets or deletes. */
  (item: Buffer, onUse?: (name: string) => void): readonly Change[] | Promise<readonly Change[]>
  /** The source key that a target key belongs to, if it belongs to any. */
  readonly sourceKey?: (targetKey: Item) => Item | undefined
}

interface KeyRule {
  readonly keys: KeySchema
  readonly mayChangeKey: boolean
  readonly prefixes?: KeyPrefixes
}

export function transformed(
  put: Change,
  transform: Transform,
  rule: KeyRule,
): Shaped | Promise<Shaped> {
  let items: ReturnType<Transform>
  try {
    items = transform(put.bytes)
  } catch (error) {
    return failed(error)
  }
  return items instanceof Promise
    ? items.then((given) => checked(put, given, rule), failedLater)
    : checked(put, items, rule)
}

function failed(error: unknown): Shaped {
  if (error instanceof MigrationError) throw error
  return rejected(`the transform failed: ${messageOf(error)}`)
}

/** An abort is the end of the run, and no fault of the item. */
function failedLater(error: unknown): Shaped {
  if (isAbort(error)) throw error
  return failed(error)
}

function checked(
  put: Change,
  puts: readonly Change[],
  { keys, mayChangeKey, prefixes }: KeyRule,
): Shaped {
  const [first] = puts
  if (!first) return { kind: 'filtered' }
  if (puts.length === 1 && !prefixes && (mayChangeKey || haveSameKeyBytes(put, first, keys)))
    return first

  const newKeys = puts.map(({ bytes }) => keyOf(bytes, keys))
  // A replayed delete holds only the source's key, so it would miss an item whose key had changed.
  if (!mayChangeKey && newKeys.some((key) => key !== canonicalKey(put.bytes, keys)))
    return rejected('the transform changed its key, which it may not')
  if (prefixes && newKeys.some((key) => !hasPrefixes(key, keys, prefixes)))
    return rejected(
      "the transform took away the text that keeps its key from the other merged tables' keys",
    )
  if (new Set(newKeys).size < newKeys.length)
    return rejected('the transform returned two items with one key')
  return puts.length > 1 ? { kind: 'several', puts } : first
}

/** Unlike `canonicalKey`, it has `null` for a part that is missing. */
function keyOf(item: Buffer, keys: KeySchema): string {
  const spans = keySpans(item, keys)
  const parts = keys.map(({ name }) => [name, parseValue(valueOf(item, spans, name))] as const)
  return canonicalKeyOf(Object.fromEntries(parts), keys)
}

/** Most transforms leave the key alone, and this shows it without parsing. */
function haveSameKeyBytes(a: Change, b: Change, keys: KeySchema): boolean {
  const finder = keyFinderOf(keys)
  const inA = finder.spansOf(a)
  const inB = finder.spansOf(b)
  return keys.every(({ name }) => {
    const x = spanOf(inA, name)
    const y = spanOf(inB, name)
    return x && y && a.bytes.compare(b.bytes, y.valueStart, y.end, x.valueStart, x.end) === 0
  })
}
