import type { TableDescription, Tag } from '@aws-sdk/client-dynamodb'
import { DynamoDB } from '../../aws/dynamodb-sdk.js'
import { classify, statusOf, UnexpectedReply } from '../../aws/failures.js'
import type { ServiceClient } from '../../aws/service-client.js'
import { WireClient, type SendOptions } from '../../aws/wire-client.js'
import { ignoreCodes, MigrationError } from '../../errors.js'
import { accountOf } from '../../model/arn.js'
import type { TableIdentity } from '../../model/identity.js'
import { identityOf } from './description.js'
import { DYNAMODB, type Dialect } from './dialect.js'
import { SdkClient, type SdkCall } from './sdk-client.js'
import { TableOperations } from './table-operations.js'

interface TableSettings {
  readonly name: string
  /** Whether to ask the server how much capacity each call consumed. */
  readonly asksConsumption: boolean
  readonly signal: AbortSignal
  readonly warn: (message: string) => void
  /** The limit that this table shares with the others of its job. */
  readonly operations?: TableOperations
  /** Picks the dialect. It is called again whenever the table is described. */
  readonly dialectOf?: (description?: TableDescription) => Dialect
}

interface ItemCall extends SendOptions {
  readonly operation:
    'Scan' | 'Query' | 'BatchGetItem' | 'BatchWriteItem' | 'PutItem' | 'UpdateItem'
  /** Builds the request around `field`, which is empty or a JSON member with its leading comma. */
  readonly body: (field: string) => Buffer | string
}

const ACROSS_ACCOUNTS =
  "A table in another account must exist, and have a resource policy that allows it too. With DescribeTable and Scan there, and its stream's three read calls for a live migration, a dry run prints the whole policy."

/** A client for one table, on DynamoDB or on another server that speaks its API. */
export class Table extends SdkClient<DynamoDB> {
  readonly name: string
  readonly operations: TableOperations
  dialect: Dialect
  readonly #wire: WireClient
  readonly #reportsConsumption = new Map<string, boolean>()

  constructor(
    client: ServiceClient,
    readonly settings: TableSettings,
  ) {
    // The wire client follows the SDK's last endpoint, which depends on the account in an ARN.
    const account = settings.name.split(':')[4] ?? ''
    const sdk = client.shared(`DynamoDB ${account}`, () => new DynamoDB(client.clientConfig()))
    super(client, sdk, 'dynamodb', settings.signal)
    this.name = settings.name
    this.operations = settings.operations ?? new TableOperations(client.waits)
    this.dialect = settings.dialectOf?.() ?? DYNAMODB
    this.#wire = new WireClient(client, this.sdk, 'DynamoDB_20120810')
  }

  get label(): string {
    return `${this.name} (${this.dialect.labelPrefix ?? ''}${this.client.place})`
  }

  /** If the server lacks or denies the call, warns of the `consequence` instead of failing. */
  async optional<T>(consequence: string, call: Promise<T>): Promise<T | undefined> {
    try {
      return await call
    } catch (error) {
      if (!(error instanceof MigrationError)) throw error
      const status = statusOf(error.cause) ?? 0
      const isRefusal = (status >= 400 && status < 500) || status === 501
      if (!isRefusal || classify(error.cause) === 'throttled') throw error
      this.settings.warn(`${error.message}. ${consequence}`)
      return undefined
    }
  }

  /** Makes one attempt at a call that carries items. Asks for consumed capacity until refused. */
  send(call: ItemCall): Promise<Buffer> {
    const { operation, body } = call
    const detail = this.settings.asksConsumption && this.dialect.consumptionDetail(operation)
    const reports = this.#reportsConsumption.get(operation)
    const field = detail && reports !== false ? `,"ReturnConsumedCapacity":"${detail}"` : ''
    const reply = this.#wire.send(operation, body(field), call)
    return field && reports === undefined ? this.#resendIfRefused(reply, call) : reply
  }

  /** Notes whether the server takes the field. If it does not, the call is sent again without it. */
  async #resendIfRefused(asking: Promise<Buffer>, call: ItemCall): Promise<Buffer> {
    const { operation, body } = call
    try {
      const reply = await asking
      this.#reportsConsumption.set(operation, true)
      return reply
    } catch (error) {
      if (classify(error) !== 'invalid') throw error
    }
    const reply = await this.#wire.send(operation, body(''), call)
    this.#reportsConsumption.set(operation, false)
    return reply
  }

  describe(signal?: AbortSignal): Promise<TableDescription | undefined> {
    const send: SdkCall<DynamoDB, TableDescription> = async (sdk, options) => {
      const { Table } = await sdk.describeTable({ TableName: this.name }, options)
      if (!Table) throw new UnexpectedReply('describes no table')
      this.dialect = this.settings.dialectOf?.(Table) ?? DYNAMODB
      return this.dialect.correctDescription?.(Table) ?? Table
    }
    return this.call('DescribeTable', send, signal)
      .catch(ignoreCodes('ResourceNotFoundException'))
      .catch(async (error: unknown) => {
        if (!(error instanceof MigrationError && (await this.isDeniedAcrossAccounts(error))))
          throw error
        const hint = `${error.hint} ${ACROSS_ACCOUNTS}`
        throw new MigrationError(error.message, { ...error, hint, cause: error.cause })
      })
  }

  /** Whether a call was denied to credentials that are not known to be of the table's own account. */
  async isDeniedAcrossAccounts(error: MigrationError): Promise<boolean> {
    const owner = accountOf(this.name)
    if (!owner || classify(error.cause) !== 'denied') return false
    return accountOf((await this.client.caller()).arn) !== owner
  }

  async identify(signal?: AbortSignal): Promise<TableIdentity | 'missing'> {
    const description = await this.describe(signal)
    const isGone = !description || description.TableStatus === 'DELETING'
    return isGone ? 'missing' : identityOf(description, this.client.place)
  }

  /** The names of all the tables that this client reaches. */
  async listNames(): Promise<string[]> {
    const names: string[] = []
    const starts = new Set<string | undefined>()
    let start: string | undefined
    do {
      starts.add(start)
      const page = await this.call('ListTables', async (sdk, options) => {
        const reply = await sdk.listTables({ ExclusiveStartTableName: start }, options)
        const next = reply.LastEvaluatedTableName
        if (!reply.TableNames) throw new UnexpectedReply('is not a list of tables')
        if (next && starts.has(next)) throw new UnexpectedReply('does not lead to the next page')
        return reply
      })
      names.push(...(page.TableNames ?? []))
      start = page.LastEvaluatedTableName
    } while (start)
    return names
  }

  async ttlAttribute(): Promise<string | undefined> {
    const { TimeToLiveDescription: ttl } = await this.call('DescribeTimeToLive', (sdk, options) =>
      sdk.describeTimeToLive({ TableName: this.name }, options),
    )
    const isOn = ttl?.TimeToLiveStatus === 'ENABLED' || ttl?.TimeToLiveStatus === 'ENABLING'
    return isOn ? ttl.AttributeName : undefined
  }

  async tags(ResourceArn: string | undefined): Promise<Tag[]> {
    const tags: Tag[] = []
    let NextToken: string | undefined
    do {
      const page = await this.call('ListTagsOfResource', (sdk, options) =>
        sdk.listTagsOfResource({ ResourceArn, NextToken }, options),
      )
      tags.push(...(page.Tags ?? []))
      NextToken = page.NextToken
    } while (NextToken)
    return tags
  }
}
