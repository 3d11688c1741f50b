import type { Operation } from '../conditions.js'
import { ServiceError } from '../replies.js'
import { MB, type Fields } from '../wire.js'
import { countOf, invalidArgument, readToken, tokenOf, violation } from './arguments.js'
import type { Kinesis } from './kinesis.js'
import type { Shard, StoredRecord } from './shard.js'
import type { KinesisStream } from './stream.js'

/** A place in a shard. One that has expired moves to the oldest record, in silence. */
export interface Position {
  /** The least sequence number still to be read. */
  readonly sequence: bigint
  /** Records that arrived earlier, in epoch milliseconds, are passed over. */
  readonly since?: number
}

interface Iterator {
  readonly name: string
  readonly createdAt: number
  readonly shardId: string
  readonly sequence: string
  readonly since?: number
  readonly emptyPages: number
  readonly generation: number
  readonly issuedAt: number
}

export const readingOperations = (kinesis: Kinesis): Record<string, Operation> => ({
  GetShardIterator(input) {
    const stream = kinesis.usable(input)
    const shard = stream.shard(input.ShardId)
    const position = startingPosition(stream, shard, input.ShardIteratorType, {
      sequence: input.StartingSequenceNumber,
      timestamp: input.Timestamp,
    })
    return { ShardIterator: issue(stream, shard, position, 0) }
  },

  GetRecords(input, { caller }) {
    const limit = countOf(input.Limit, 'limit', 10_000)
    const iterator = readToken<Iterator>(input.ShardIterator, 'ShardIterator')
    const stream = kinesis.usable({ StreamName: iterator.name, StreamARN: input.StreamARN })
    checkCurrent(stream, iterator)
    const shard = stream.shard(iterator.shardId)
    if (caller === 'client') admitRead(stream, shard)

    const position = { sequence: BigInt(iterator.sequence), since: iterator.since }
    const isEmpty = iterator.emptyPages < stream.emptyPages
    const { records, bytes, next, ...rest } = readPage(stream, shard, position, isEmpty ? 0 : limit)
    // A page of up to a second's bytes is free at once: only what exceeds that delays the next.
    const now = performance.now()
    shard.readableAt =
      Math.max(shard.readableAt, now - 1000) + (bytes / stream.rates.readBytes) * 1000
    const emptyPages = records.length > 0 ? 0 : iterator.emptyPages + 1
    return {
      Records: records.map(describeRecord),
      NextShardIterator: next && issue(stream, shard, next, emptyPages),
      ...rest,
    }
  },
})

export function startingPosition(
  stream: KinesisStream,
  shard: Shard,
  type: unknown,
  { sequence: text, timestamp }: { sequence?: unknown; timestamp?: unknown },
): Position {
  if (type === 'AT_SEQUENCE_NUMBER' || type === 'AFTER_SEQUENCE_NUMBER') {
    if (typeof text !== 'string' || !/^(0|[1-9]\d{0,128})$/.test(text))
      throw invalidArgument(`${type} needs a sequence number.`)
    const sequence = BigInt(text)
    if (sequence < shard.start || sequence > (shard.end ?? stream.tip))
      throw invalidArgument(`The sequence number ${text} did not come from shard ${shard.id}.`)
    return { sequence: type === 'AT_SEQUENCE_NUMBER' ? sequence : sequence + 1n }
  }
  if (text !== undefined) throw invalidArgument('This type takes no sequence number.')
  if (type === 'TRIM_HORIZON') return { sequence: shard.start }
  if (type === 'LATEST') return { sequence: stream.tip }
  if (type !== 'AT_TIMESTAMP') throw violation('shardIteratorType', 'satisfy enum value set')
  if (typeof timestamp !== 'number') throw invalidArgument('AT_TIMESTAMP needs a timestamp.')
  if (timestamp * 1000 > stream.site.now())
    throw invalidArgument('The timestamp cannot be greater than the current time.')
  return { sequence: shard.start, since: Math.round(timestamp * 1000) }
}

/** Up to 10 MiB. `next` is absent, and the children are named, once a closed shard is read. */
export function readPage(stream: KinesisStream, shard: Shard, from: Position, limit: number) {
  const unread = shard.records.filter(
    ({ sequence, arrivedAt }) => sequence >= from.sequence && arrivedAt >= (from.since ?? 0),
  )
  const records: StoredRecord[] = []
  let bytes = 0
  for (const record of unread) {
    if (records.length === limit || bytes + record.data.length > 10 * MB) break
    records.push(record)
    bytes += record.data.length
  }
  const [last, waiting] = [records.at(-1), unread[records.length]]
  const isEnded = !shard.isOpen && !waiting
  const next: Position = last ? { sequence: last.sequence + 1n } : from
  return {
    records,
    bytes,
    next: isEnded ? undefined : next,
    MillisBehindLatest: waiting ? Math.max(1, stream.site.now() - waiting.arrivedAt) : 0,
    ChildShards: isEnded ? stream.childrenOf(shard).map(describeChild) : undefined,
  }
}

export const describeRecord = (record: StoredRecord): Fields => ({
  ApproximateArrivalTimestamp: record.arrivedAt / 1000,
  Data: record.data.toString('base64'),
  PartitionKey: record.partitionKey,
  SequenceNumber: String(record.sequence),
})

const describeChild = ({ id, parents, hashKeyRange }: Shard): Fields => ({
  ShardId: id,
  ParentShards: parents,
  HashKeyRange: hashKeyRange,
})

function issue(stream: KinesisStream, shard: Shard, position: Position, emptyPages: number) {
  const { name, createdAt, iteratorGeneration: generation } = stream
  return tokenOf({
    name,
    createdAt,
    shardId: shard.id,
    sequence: String(position.sequence),
    since: position.since,
    emptyPages,
    generation,
    issuedAt: performance.now(),
  } satisfies Iterator)
}

function checkCurrent(stream: KinesisStream, iterator: Iterator): void {
  if (iterator.createdAt !== stream.createdAt)
    throw new ServiceError('ResourceNotFoundException', `Shard ${iterator.shardId} not found.`)
  const isOld = performance.now() - iterator.issuedAt > stream.iteratorLifetimeMs
  if (isOld || iterator.generation !== stream.iteratorGeneration)
    throw new ServiceError('ExpiredIteratorException', 'Iterator expired.')
}

function admitRead(stream: KinesisStream, shard: Shard): void {
  if (shard.reads.sum < stream.rates.reads && shard.readableAt <= performance.now())
    return shard.reads.add(1)
  stream.throttled.reads++
  throw new ServiceError(
    'ProvisionedThroughputExceededException',
    `Rate exceeded for shard ${shard.id} in stream ${stream.name}.`,
  )
}
