import type { Operation } from '../conditions.js'
import { ServiceError } from '../replies.js'
import type { Fields } from '../wire.js'
import type { Kinesis } from './kinesis.js'
import { startingPosition, type Position } from './reading.js'
import type { Shard } from './shard.js'
import type { KinesisStream } from './stream.js'

interface Consumer {
  readonly name: string
  readonly arn: string
  readonly stream: KinesisStream
  readonly activeAt: number
  /** By shard, the subscription that counts. */
  readonly subscriptions: Map<string, Subscription>
}

export interface Subscription {
  readonly stream: KinesisStream
  readonly shard: Shard
  readonly from: Position
  readonly at: number
  /** The exception that ends it, once another has displaced it or its consumer is gone. */
  ending?: string
  isOver?: boolean
}

/** A server's fan-out consumers. The times are the service's, unless a test shortens them. */
export class Consumers {
  most = 20
  creatingMs = 50
  /** How long a subscription bars the next one to its shard. */
  barMs = 5000
  lifetimeMs = 300_000
  heartbeatMs = 5000
  /** Every subscription that was granted. */
  readonly granted: Subscription[] = []
  #all: Consumer[] = []
  #made = 0

  constructor(private readonly kinesis: Kinesis) {}

  get names(): string[] {
    return this.#all.map(({ name }) => name)
  }

  /** Gives its ARN. */
  register(stream: KinesisStream, name: string): string {
    const siblings = this.#all.filter((consumer) => consumer.stream === stream)
    if (siblings.some((consumer) => consumer.name === name))
      throw new ServiceError('ResourceInUseException', `Consumer ${name} already exists.`)
    if (siblings.length >= this.most)
      throw new ServiceError('LimitExceededException', `The limit is ${this.most} consumers.`)
    const arn = `${stream.arn}/consumer/${name}:${1_700_000_000 + this.#made++}`
    const activeAt = performance.now() + this.creatingMs
    this.#all.push({ name, arn, stream, activeAt, subscriptions: new Map() })
    return arn
  }

  deregister(input: Fields): void {
    const gone = this.#named(input)
    for (const subscription of gone.subscriptions.values())
      subscription.ending = 'ResourceNotFoundException'
    this.#all = this.#all.filter((consumer) => consumer !== gone)
  }

  readonly operations: Record<string, Operation> = {
    RegisterStreamConsumer: (input) => {
      const stream = this.kinesis.usable({ StreamARN: input.StreamARN })
      const ConsumerARN = this.register(stream, String(input.ConsumerName))
      return { Consumer: describe(this.#named({ ConsumerARN })) }
    },
    DescribeStreamConsumer: (input) => ({ ConsumerDescription: describe(this.#named(input)) }),
    DeregisterStreamConsumer: (input) => {
      this.deregister(input)
      return {}
    },
    // The HTTP/2 listener turns this reply into the subscription's events.
    SubscribeToShard: (input) => ({ granted: this.granted.push(this.#subscribe(input)) - 1 }),
  }

  #subscribe({ ConsumerARN, ShardId, StartingPosition }: Fields): Subscription {
    const { stream, activeAt, subscriptions } = this.#named({ ConsumerARN })
    const shard = stream.shard(ShardId)
    const at = performance.now()
    const earlier = subscriptions.get(shard.id)
    if (at < activeAt || (earlier && at - earlier.at < this.barMs))
      throw new ServiceError('ResourceInUseException', 'The consumer is not ready for this.')
    const { Type, SequenceNumber: sequence, Timestamp: timestamp } = StartingPosition as Fields
    const from = startingPosition(stream, shard, Type, { sequence, timestamp })
    const subscription = { stream, shard, from, at }
    if (earlier) earlier.ending = 'ResourceInUseException'
    subscriptions.set(shard.id, subscription)
    return subscription
  }

  #named({ ConsumerARN, StreamARN, ConsumerName }: Fields): Consumer {
    const consumer = this.#all.find(
      ({ arn, name, stream }) =>
        arn === ConsumerARN || (name === ConsumerName && stream.arn === StreamARN),
    )
    if (consumer) return consumer
    throw new ServiceError('ResourceNotFoundException', 'Consumer not found.')
  }
}

const describe = ({ name, arn, stream, activeAt }: Consumer): Fields => ({
  ConsumerName: name,
  ConsumerARN: arn,
  ConsumerStatus: performance.now() < activeAt ? 'CREATING' : 'ACTIVE',
  StreamARN: stream.arn,
})
