import type { Operation } from '../conditions.js'
import type { Kinesis } from './kinesis.js'
import { listingOperations } from './listing.js'
import { puttingOperations } from './putting.js'
import { readingOperations } from './reading.js'

export const kinesisOperations = (kinesis: Kinesis): Record<string, Operation> => ({
  ...kinesis.consumers.operations,
  ...listingOperations(kinesis),
  ...puttingOperations(kinesis),
  ...readingOperations(kinesis),
})
