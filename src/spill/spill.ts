import { appendFileSync, createReadStream, mkdirSync, rmSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { crc32 } from 'node:zlib'
import { messageOf, MigrationError } from '../errors.js'
import {
  crcOfKey,
  entryOf,
  keyOf,
  maxLengthOf,
  visitWhole,
  writeEntry,
  type Entry,
  type NewEntry,
  type EntryBytesVisitor,
} from './entry.js'
import { visitUnpaired } from './pairs.js'

/** Each partition's length and CRC32, which is what a later run may trust of its file. */
export type SpillState = readonly { readonly bytes: number; readonly crc: number }[]

interface Group {
  readonly keys: Map<string, Entry[]>
  readonly pairs: number
  readonly fraction: number
}

const HASH_BITS = 6
const PARTITIONS = 2 ** HASH_BITS
const DEEPEST = Math.floor(32 / HASH_BITS) - 1
/**
 * A larger partition is split again, so memory does not grow with the number of keys. Small, so that
 * a loaded one is garbage before the collector promotes it.
 */
const LOADABLE_BYTES = 256 * 1024
const BUFFER_BYTES = 32 * 1024
/** Up to this size, a loop copies faster than the native call. */
const FEW_BYTES = 128

/** Entries on disk, in partitions by the hash of their key, to be read back grouped by key. */
export class Spill {
  readonly #partitions: Partition[]

  constructor(
    private readonly folder: string,
    private readonly depth = 0,
  ) {
    const pathOf = (number: number): string => join(folder, `${number}.spill`)
    this.#partitions = Array.from({ length: PARTITIONS }, (_, n) => new Partition(pathOf(n)))
  }

  clear(): void {
    explained(this.folder, () => {
      rmSync(this.folder, { recursive: true, force: true })
      mkdirSync(this.folder, { recursive: true, mode: 0o700 })
    })
    for (const partition of this.#partitions) partition.clear()
  }

  /** Takes up an earlier run's files. Returns false if they are not as it left them. */
  async restore(saved: SpillState): Promise<boolean> {
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 })
      for (const [number, partition] of this.#partitions.entries()) {
        await partition.restore(saved[number])
      }
      return true
    } catch {
      return false
    }
  }

  addAll(digests: Uint8Array): void {
    const bytes = Buffer.from(digests.buffer, digests.byteOffset, digests.length)
    const rest = visitWhole(bytes, this.#addEncoded)
    if (rest.length > 0) throw new Error('A batch of digests is cut short')
  }

  add(key: string, entry: NewEntry): void {
    this.#partitionOf(crc32(key)).append(key, entry)
  }

  readonly #addEncoded: EntryBytesVisitor = (bytes, start, keyEnd, end) => {
    this.#partitionOf(crcOfKey(bytes, start, keyEnd)).appendEncoded(bytes, start, end)
  }

  #partitionOf(crc: number): Partition {
    return this.#partitions[(crc >>> (this.depth * HASH_BITS)) & (PARTITIONS - 1)] as Partition
  }

  flush(): SpillState {
    return this.#partitions.map((partition) => partition.flush())
  }

  /**
   * Every key once, with all its entries. `fraction` is how far through the spill that is. With
   * `pairedTag`, most of the keys that `visitUnpaired` takes for pairs are only counted.
   */
  async *groups(pairedTag?: number): AsyncIterable<Group> {
    for await (const { load, fraction } of this.parts()) {
      const keys = new Map<string, Entry[]>()
      const add: EntryBytesVisitor = (bytes, start, keyEnd, end) => {
        const [key, entry] = [keyOf(bytes, start, keyEnd), entryOf(bytes, start, keyEnd, end)]
        if (!keys.get(key)?.push(entry)) keys.set(key, [entry])
      }
      let pairs = 0
      if (pairedTag === undefined) visitWhole(await load(), add)
      else pairs = visitUnpaired(await load(), pairedTag, add)
      yield { keys, pairs, fraction }
    }
  }

  /** Each part has few keys and all their entries, which it reads in the order that they were added. */
  async *parts(): AsyncIterable<Pick<Partition, 'each' | 'load'> & { fraction: number }> {
    let finer: Spill | undefined
    for (const [number, partition] of this.#partitions.entries()) {
      if (partition.bytes <= LOADABLE_BYTES || this.depth === DEEPEST) {
        yield {
          each: (visit) => partition.each(visit),
          load: () => partition.load(),
          fraction: (number + 1) / PARTITIONS,
        }
        continue
      }
      finer ??= new Spill(join(this.folder, 'finer'), this.depth + 1)
      finer.clear()
      await partition.eachEncoded(finer.#addEncoded)
      for await (const { fraction, ...part } of finer.parts()) {
        yield { ...part, fraction: (number + fraction) / PARTITIONS }
      }
    }
  }
}

/** Entries in memory, on their way from a worker to the spill. */
export class DigestBatch {
  #buffer = Buffer.alloc(0)
  #length = 0

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#length)
  }

  add(key: string, entry: NewEntry): void {
    const needed = this.#length + maxLengthOf(key, entry)
    if (needed > this.#buffer.length) {
      const larger = Buffer.alloc(Math.max(BUFFER_BYTES, 2 * needed))
      larger.set(this.bytes)
      this.#buffer = larger
    }
    this.#length = writeEntry(this.#buffer, this.#length, key, entry)
  }
}

class Partition {
  state = { bytes: 0, crc: 0 }
  #buffer = Buffer.alloc(0)
  #buffered = 0

  constructor(private readonly path: string) {}

  get bytes(): number {
    return this.state.bytes + this.#buffered
  }

  clear(): void {
    this.state = { bytes: 0, crc: 0 }
    this.#buffered = 0
  }

  append(key: string, entry: NewEntry): void {
    this.#makeRoom(maxLengthOf(key, entry))
    this.#buffered = writeEntry(this.#buffer, this.#buffered, key, entry)
  }

  appendEncoded(bytes: Buffer, start: number, end: number): void {
    this.#makeRoom(end - start)
    const buffer = this.#buffer
    const shift = this.#buffered - start
    if (end - start > FEW_BYTES) bytes.copy(buffer, this.#buffered, start, end)
    else for (let at = start; at < end; at++) buffer[at + shift] = bytes[at] as number
    this.#buffered = end + shift
  }

  #makeRoom(length: number): void {
    if (this.#buffered + length <= this.#buffer.length) return
    this.flush()
    const wanted = Math.max(BUFFER_BYTES, length)
    if (wanted !== this.#buffer.length) this.#buffer = Buffer.allocUnsafe(wanted)
  }

  flush(): SpillState[number] {
    if (this.#buffered === 0) return this.state
    const bytes = this.#buffer.subarray(0, this.#buffered)
    explained(this.path, () => appendFileSync(this.path, bytes))
    this.#buffered = 0
    this.state = { bytes: this.state.bytes + bytes.length, crc: crc32(bytes, this.state.crc) }
    return this.state
  }

  async restore(saved: SpillState[number] | undefined): Promise<void> {
    if (!saved) throw new Error('no state was saved')
    this.state = saved
    if (saved.bytes === 0) return rmSync(this.path, { force: true })
    truncateSync(this.path, saved.bytes)
    await this.#read(() => {})
  }

  each(visit: (key: string, entry: Entry) => void): Promise<void> {
    return this.eachEncoded((bytes, start, keyEnd, end) =>
      visit(keyOf(bytes, start, keyEnd), entryOf(bytes, start, keyEnd, end)),
    )
  }

  async eachEncoded(visit: EntryBytesVisitor): Promise<void> {
    let rest: Buffer = Buffer.alloc(0)
    await this.#readAll((chunk) => {
      rest = visitWhole(rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk, visit)
    })
  }

  async load(): Promise<Buffer> {
    const chunks: Buffer[] = []
    await this.#readAll((chunk) => chunks.push(chunk))
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)
  }

  /** The last entries are read from the buffer, so a small partition never needs a file. */
  async #readAll(take: (chunk: Buffer) => void): Promise<void> {
    // Without a file to wait for, nothing else would let timers and signals through.
    if (this.state.bytes === 0 && this.#buffered > 0) await nextTurn()
    await this.#read(take)
    if (this.#buffered > 0) take(Buffer.from(this.#buffer.subarray(0, this.#buffered)))
  }

  /** Throws at the end if the file is not what was written: a lost entry could hide a difference. */
  async #read(take: (chunk: Buffer) => void): Promise<void> {
    if (this.state.bytes === 0) return
    let crc = 0
    try {
      const highWaterMark = Math.min(this.state.bytes, 2 ** 20)
      const chunks = createReadStream(this.path, { highWaterMark })
      for await (const chunk of chunks as AsyncIterable<Buffer>) {
        crc = crc32(chunk, crc)
        take(chunk)
      }
      if (crc !== this.state.crc) throw new Error('it was changed after it was written')
    } catch (error) {
      throw failure(this.path, error)
    }
  }
}

function explained(path: string, work: () => void): void {
  try {
    work()
  } catch (error) {
    throw failure(path, error)
  }
}

function failure(path: string, cause: unknown): MigrationError {
  if (cause instanceof MigrationError) return cause
  return new MigrationError(`Cannot use the working file ${path}: ${messageOf(cause)}`, {
    hint: "Make room on its disk: a comparison or a check of keys needs about 60 bytes an item, and twice the key's length.",
    cause,
  })
}
