import type { Conditions, Operation } from '../conditions.js'
import { ServiceError } from '../replies.js'
import { MB, type Fields } from '../wire.js'
import { invalidArgument, violation } from './arguments.js'
import type { Kinesis } from './kinesis.js'
import { LAST_HASH } from './shard.js'
import { hashOf, type KinesisStream } from './stream.js'

interface Entry {
  readonly partitionKey: string
  readonly data: Buffer
  readonly hash: bigint
  readonly size: number
}

export const puttingOperations = (kinesis: Kinesis): Record<string, Operation> => ({
  PutRecords(input, conditions) {
    const { Records: given } = input
    if (!Array.isArray(given) || given.length < 1 || given.length > 500)
      throw violation('records', 'have length between 1 and 500')
    const entries = (given as Fields[]).map(entryOf)
    if (entries.reduce((sum, { size }) => sum + size, 0) > 5 * MB)
      throw invalidArgument('Records size exceeds 5 MB limit')
    const stream = kinesis.usable(input)

    // The service promises no order within a call, so the lab keeps none.
    const { random } = conditions
    const failureRate = conditions.fires('unprocessed') ? 0.5 : 0
    const results = new Array<Fields>(entries.length)
    for (const [index, entry] of random.shuffled([...entries.entries()]))
      results[index] = random.chance(failureRate)
        ? random.pick([INTERNAL_FAILURE, rateExceeded(stream, entry)])
        : store(stream, entry, conditions)
    const FailedRecordCount = results.filter(({ ErrorCode }) => ErrorCode).length
    return { FailedRecordCount, Records: results, EncryptionType: 'NONE' }
  },
})

const INTERNAL_FAILURE = { ErrorCode: 'InternalFailure', ErrorMessage: 'Internal service failure.' }

const rateExceeded = (stream: KinesisStream, { hash }: Entry): Fields => ({
  ErrorCode: 'ProvisionedThroughputExceededException',
  ErrorMessage:
    `Rate exceeded for shard ${stream.shardAt(hash).id} in stream ${stream.name} ` +
    `under account ${stream.site.account}.`,
})

function store(stream: KinesisStream, entry: Entry, { caller }: Conditions): Fields {
  if (caller === 'client' && !stream.shardAt(entry.hash).admits(entry.size, stream.rates)) {
    stream.throttled.records++
    return rateExceeded(stream, entry)
  }
  const { shardId, sequence } = stream.put(entry.partitionKey, entry.data, entry.hash)
  return { ShardId: shardId, SequenceNumber: String(sequence) }
}

function entryOf(record: Fields, index: number): Entry {
  const { PartitionKey: partitionKey, Data: text, ExplicitHashKey: explicit } = record
  const field = `records.${index + 1}.member`
  if (typeof partitionKey !== 'string' || partitionKey.length < 1 || partitionKey.length > 256)
    throw violation(`${field}.partitionKey`, 'have length between 1 and 256')
  if (/\p{Surrogate}/u.test(partitionKey))
    throw violation(`${field}.partitionKey`, 'be valid Unicode')
  if (typeof text !== 'string') throw violation(`${field}.data`, 'not be null')
  const data = Buffer.from(text, 'base64')
  if (data.toString('base64') !== text)
    throw new ServiceError('SerializationException', `${field}.data is not base64`)
  const size = data.length + Buffer.byteLength(partitionKey)
  if (size > MB) throw violation(`${field}.data`, `have length less than or equal to ${MB}`)
  const hash = explicit === undefined ? hashOf(partitionKey) : explicitHash(explicit)
  return { partitionKey, data, size, hash }
}

function explicitHash(text: unknown): bigint {
  if (typeof text === 'string' && /^(0|[1-9]\d{0,38})$/.test(text) && BigInt(text) <= LAST_HASH)
    return BigInt(text)
  throw invalidArgument('Invalid ExplicitHashKey. It must be in the range [0, 2^128-1].')
}
