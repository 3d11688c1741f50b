// Keeps original values out of what a source hands on beside its items: its cursors and its errors.
import { MigrationError } from '../errors.js'
import type { Json } from '../model/progress.js'
import type { SnapshotReader, Source } from '../ports/source.js'
import type { Mask } from '../shaping/mask.js'

/**
 * A scan's cursor is the key of an item. Since `runSlice` returns it encrypted, no
 * savepoint, checkpoint or message to a worker can hold that key.
 */
export function withoutOriginals(source: Source, mask: Mask | undefined): Source {
  if (!mask) return source
  return { ...source, snapshot: (...request) => readerOf(source.snapshot(...request), mask) }
}

function readerOf(reader: SnapshotReader, { secret }: Mask): SnapshotReader {
  const encrypted = (cursor: Json): string =>
    secret.encrypt(Buffer.from(JSON.stringify({ cursor }))).toString('base64')
  const decrypted = (cursor: Json): Json => {
    const plain = typeof cursor === 'string' && secret.decrypt(Buffer.from(cursor, 'base64'))
    if (plain) return (JSON.parse(plain.toString()) as { cursor: Json }).cursor
    throw new MigrationError('A saved cursor cannot be decrypted with mask.secret', {
      hint: 'Use the secret of the run that saved it, or run with --restart.',
    })
  }
  return {
    splits: () => reader.splits(),
    assertComplete: (read) => reader.assertComplete?.(read),
    hashOfKey: (key) => secret.hash(key).toString('hex'),
    encryptCursor: encrypted,
    async *read(split, from, request) {
      try {
        yield* reader.read(split, from === undefined ? undefined : decrypted(from), request)
      } catch (error) {
        if (!(error instanceof MigrationError && error.gist)) throw error
        const { gist, hint, kind, code } = error
        throw new MigrationError(gist, { hint, kind, code })
      }
    },
  }
}
