import { randomUUID } from 'node:crypto'
import type { Operation } from '../conditions.js'
import type { Catalog } from '../dynamodb/catalog.js'
import type { Site } from '../dynamodb/table.js'
import { Random } from '../random.js'
import type { Item } from '../wire.js'

/** Where a table's records go: a stream of the lab, or another server's. */
export interface Sink {
  readonly arn: string
  put(partitionKey: string, data: string): unknown
}

/** A table's Kinesis streaming destination, as careless as DynamoDB's may be. */
export class Destination {
  status = 'ACTIVE'
  /** The chance that a record is sent again later, through any shard. */
  repeats = 0
  /** Each record is held back for up to this long, so that they pass each other. */
  delayMs = 0
  /** The chance that a record of another table, which shares the stream, goes with it. */
  strangers = 0
  readonly #random = new Random(1)
  #held = 0

  constructor(
    private readonly tableName: string,
    private readonly site: Site,
    readonly sink: Sink,
  ) {}

  get isIdle(): boolean {
    return this.#held === 0
  }

  capture(key: Item, before: Item | undefined, after: Item | undefined): void {
    if (this.status !== 'ACTIVE') return
    const random = this.#random
    const data = this.recordOf(key, before, after)
    this.#send(JSON.stringify(key), data)
    if (random.chance(this.repeats)) this.#send(random.bytes(4).toString('hex'), data)
    if (!random.chance(this.strangers)) return
    const stranger = this.recordOf({ other: { N: '1' } }, before, after, `${this.tableName}-2`)
    this.#send(JSON.stringify(key), stranger)
  }

  recordOf(key: Item, before?: Item, after?: Item, tableName = this.tableName): string {
    const isPrecise = this.#random.chance(0.5)
    const record = {
      awsRegion: this.site.region,
      eventID: randomUUID(),
      eventName: after ? (before ? 'MODIFY' : 'INSERT') : 'REMOVE',
      userIdentity: null,
      recordFormat: 'application/json',
      tableName,
      dynamodb: {
        ApproximateCreationDateTime: this.site.now() * (isPrecise ? 1000 : 1),
        ApproximateCreationDateTimePrecision: isPrecise ? 'MICROSECOND' : undefined,
        Keys: key,
        NewImage: after,
        OldImage: before,
      },
      eventSource: 'aws:dynamodb',
    }
    return JSON.stringify(record, withBinaryTwice)
  }

  #send(partitionKey: string, data: string): void {
    if (this.delayMs === 0) return void this.sink.put(partitionKey, data)
    this.#held++
    setTimeout(() => {
      this.#held--
      this.sink.put(partitionKey, data)
    }, this.#random.below(this.delayMs)).unref()
  }
}

function withBinaryTwice(name: string, value: unknown): unknown {
  const again = (base64: unknown) => Buffer.from(String(base64)).toString('base64')
  if (name === 'B' && typeof value === 'string') return again(value)
  return name === 'BS' && Array.isArray(value) ? value.map(again) : value
}

export const destinationOperations = (catalog: Catalog): Record<string, Operation> => ({
  DescribeKinesisStreamingDestination(input) {
    const { name, streams } = catalog.named(input.TableName)
    return {
      TableName: name,
      KinesisDataStreamDestinations: streams.destinations.map(({ sink, status }) => ({
        StreamArn: sink.arn,
        DestinationStatus: status,
      })),
    }
  },
})
