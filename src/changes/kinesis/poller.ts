import {
  GetRecordsCommand,
  GetShardIteratorCommand,
  type GetRecordsOutput,
  type StartingPosition,
} from '@aws-sdk/client-kinesis'
import { isAtAws } from '../../aws/endpoints.js'
import { ServiceError } from '../../aws/failures.js'
import type { DataStream } from '../../aws/kinesis.js'
import { codeOf } from '../../errors.js'
import type { Demand } from '../../migration/ports.js'
import type { Entry } from './records.js'
import { after, Spacing, type Batch, type Tap, type TapParts } from './tap.js'

type Reply = GetRecordsOutput & { readonly at: number }

/** A shard serves 5 calls and 2 MiB a second: a fifth of each at a time. */
const CALL = { pauseMs: 200, bytes: 400_000 }
/** Among many shards, each one's share of memory would be too small to keep up with. */
const LEAST_CALL_BYTES = 50_000
/** The first call knows nothing of the records' size. */
const RECORDS = { first: 16, growth: 8, most: 10_000 }
/** kinesalite never answers for a time that no record has reached yet. */
const SEEK_PATIENCE_MS = 1500

/** Reads one shard with GetRecords, within the shard's limits. */
export class Poller implements Tap {
  readonly isPushed = false
  readonly #reads = new Spacing(CALL.pauseMs)
  readonly #openings = new Spacing(CALL.pauseMs)
  #place: StartingPosition
  #iterator?: string
  #limit = RECORDS.first
  /** The time that the server would not seek, until a record reaches it. */
  #sought?: number

  constructor(
    private readonly parts: TapParts,
    private readonly maxRecords = RECORDS.most,
  ) {
    this.#place = parts.from
    this.#iterator = parts.iterator
  }

  async next({ signal, pageBytes }: Demand): Promise<Batch | undefined> {
    const { clock, entryOf } = this.parts
    this.#iterator ??= await this.#open(signal)
    const Limit = Math.min(this.#limit, this.maxRecords)
    const reply: Reply | undefined = this.#iterator
      ? await this.#poll(Limit, signal)
      : { Records: [], at: Date.now() }
    if (!reply) return undefined

    const { Records = [], MillisBehindLatest = 0, NextShardIterator, at } = reply
    const entries = Records.map(entryOf)
    const bytes = Records.reduce((sum, { Data }) => sum + (Data?.length ?? 0), 0)
    this.#reads.rest((bytes / CALL.bytes) * CALL.pauseMs)
    this.#iterator = NextShardIterator
    const last = entries.at(-1)
    if (last) {
      this.#place = after(last.sequence)
      this.#limit = limitAfter(Limit, bytes / entries.length, pageBytes)
    }
    // Some servers always say 0, and more may be waiting behind a full page.
    const leastBehindMs =
      entries.length >= Limit ? Math.max(1, clock.now() - (last?.arrivedAt ?? Infinity)) : 0
    const behindMs = MillisBehindLatest || leastBehindMs
    return { entries: this.#fromSought(entries), at, behindMs, isLast: !NextShardIterator }
  }

  close(): void {}

  async #open(signal: AbortSignal): Promise<string | undefined> {
    const { stream, shard } = this.parts
    const open = (until: AbortSignal): Promise<string | undefined> =>
      iteratorAt(stream, shard.id, this.#place, until, this.#openings)
    const { Timestamp } = this.#place
    if (!Timestamp || isAtAws(stream.link.endpoint)) return open(signal)
    const patience = AbortSignal.timeout(SEEK_PATIENCE_MS)
    try {
      return await open(AbortSignal.any([signal, patience]))
    } catch (error) {
      if (signal.aborted || !patience.aborted) throw error
      this.#sought = Timestamp.getTime()
      this.#place = { Type: 'TRIM_HORIZON' }
      return open(signal)
    }
  }

  #fromSought(entries: readonly Entry[]): readonly Entry[] {
    const sought = this.#sought
    if (sought === undefined) return entries
    const first = entries.findIndex(({ arrivedAt }) => arrivedAt >= sought)
    if (first < 0) return []
    this.#sought = undefined
    return entries.slice(first)
  }

  /** Nothing, if the iterator has expired. */
  async #poll(Limit: number, signal: AbortSignal): Promise<Reply | undefined> {
    const { stream } = this.parts
    const { StreamARN } = stream.address
    const input = { ShardIterator: this.#iterator, Limit, StreamARN }
    const attempt = async (): Promise<Reply> => {
      const at = Date.now()
      const reply = await stream.sdk.send(new GetRecordsCommand(input), { abortSignal: signal })
      // With no iterator either, it would pass for the shard's end.
      if (!reply.Records) throw new ServiceError('CorruptReply', 'the reply has no Records')
      return { ...reply, at }
    }
    try {
      return await stream.call('GetRecords', () => this.#reads.run(signal, attempt), signal)
    } catch (error) {
      if (codeOf(error) !== 'ExpiredIteratorException') throw error
      return (this.#iterator = undefined)
    }
  }
}

function limitAfter(limit: number, recordBytes: number, pageBytes: number): number {
  const callBytes = Math.min(CALL.bytes, Math.max(LEAST_CALL_BYTES, pageBytes))
  const fitting = Math.floor(callBytes / recordBytes)
  return Math.max(1, Math.min(fitting, limit * RECORDS.growth, RECORDS.most))
}

/** Nothing, if the shard is closed and ends before that place. */
export async function iteratorAt(
  stream: DataStream,
  ShardId: string,
  { Type, SequenceNumber, Timestamp }: StartingPosition,
  signal: AbortSignal,
  spacing = new Spacing(CALL.pauseMs),
): Promise<string | undefined> {
  const place = { ShardIteratorType: Type, StartingSequenceNumber: SequenceNumber, Timestamp }
  const input = { ...stream.address, ShardId, ...place }
  const { ShardIterator } = await stream.call(
    'GetShardIterator',
    (sdk, options) =>
      spacing.run(signal, () => sdk.send(new GetShardIteratorCommand(input), options)),
    signal,
  )
  return ShardIterator
}
