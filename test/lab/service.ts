import type { Operation } from './conditions.js'
import { batchOperations } from './dynamodb/batches.js'
import { Catalog } from './dynamodb/catalog.js'
import { pageOperations } from './dynamodb/pages.js'
import { settingOperations } from './dynamodb/settings.js'
import { singleItemOperations } from './dynamodb/single-items.js'
import type { Site } from './dynamodb/table.js'
import { tableOperations } from './dynamodb/table-operations.js'
import { destinationOperations } from './kinesis/destination.js'
import { Kinesis } from './kinesis/kinesis.js'
import { kinesisOperations } from './kinesis/operations.js'
import type { Api } from './protocols.js'
import { streamOperations } from './streams/operations.js'
import { Sts } from './sts.js'

/** Everything that one server holds, and the operations on it. */
export class Service {
  readonly catalog: Catalog
  readonly kinesis: Kinesis
  readonly sts = new Sts()
  readonly #operations: Record<Api, Record<string, Operation>>

  constructor(site: Site) {
    const catalog = (this.catalog = new Catalog(site))
    this.kinesis = new Kinesis(site)
    this.#operations = {
      dynamodb: {
        ...tableOperations(catalog),
        ...settingOperations(catalog),
        ...singleItemOperations(catalog),
        ...batchOperations(catalog),
        ...pageOperations(catalog),
        ...destinationOperations(catalog),
      },
      streams: streamOperations(catalog),
      kinesis: kinesisOperations(this.kinesis),
      sts: {
        AssumeRole: (input) => this.sts.assumeRole(input, site.now()),
        AssumeRoleWithWebIdentity: (input) => this.sts.assumeRoleWithWebIdentity(input, site.now()),
      },
    }
  }

  operation(api: Api, name: string): Operation | undefined {
    const operations = this.#operations[api]
    return Object.hasOwn(operations, name) ? operations[name] : undefined
  }
}
