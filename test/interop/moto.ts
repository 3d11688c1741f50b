import { DynamoDB } from '@aws-sdk/client-dynamodb'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { findProgram } from '../lab/programs.js'
import { until } from '../lab/until.js'
import { canonical, type Fields, type Item } from '../lab/wire.js'

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'

const region = 'us-east-1'

export type Moto = Awaited<ReturnType<typeof startMoto>>

/** An empty moto, with all of its services, on a free loopback port. */
export async function startMoto() {
  const moto = findProgram('moto_server', { folder: 'moto', packages: 'moto flask flask-cors' })
  const child = spawn(moto, ['--host', '127.0.0.1', '--port', '0'], {
    env: { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: 'true' },
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let log = ''
  let hasEnded = false
  child.stderr.setEncoding('utf8').on('data', (text: string) => (log += text))
  const ended = once(child, 'close').finally(() => (hasEnded = true))
  const close = async () => {
    child.kill('SIGKILL')
    await ended
  }

  const address = () => /Running on (http:\/\/127\.0\.0\.1:\d+)\s/.exec(log)?.[1]
  await until(() => address() ?? hasEnded, { timeoutMs: 25_000 }).catch(close)
  const url = address()
  if (!url) throw new Error(`moto_server did not start. It needs flask and flask-cors.\n${log}`)

  const credentials = { accessKeyId: 'fake', secretAccessKey: 'fake' }
  const clientConfig = { endpoint: url, region, credentials }
  return {
    url,
    close,
    /** The keys of a config's `source` or `target` that lead here. */
    connection: { endpoint: url, region, credentials: { accessKey: 'fake', secretKey: 'fake' } },
    /** The same, as the options of an SDK client. */
    clientConfig,
    dynamodb: new DynamoDB(clientConfig),

    async put(table: string, items: readonly Item[]): Promise<void> {
      for (let at = 0; at < items.length; at += 25) {
        const requests = items.slice(at, at + 25).map((Item) => ({ PutRequest: { Item } }))
        await call(url, 'BatchWriteItem', { RequestItems: { [table]: requests } })
      }
    },

    /** One canonical text an item, sorted. moto keeps each account's tables apart. */
    async contents(TableName: string, account?: string): Promise<string[]> {
      const texts: string[] = []
      let ExclusiveStartKey: unknown
      do {
        const page = await call(url, 'Scan', { TableName, ExclusiveStartKey }, account)
        texts.push(...(page.Items as Item[]).map(canonical))
        ExclusiveStartKey = page.LastEvaluatedKey
      } while (ExclusiveStartKey)
      return texts.sort()
    },
  }
}

/** Items go around the SDK, which drops an attribute named `__proto__`. */
async function call(url: string, operation: string, input: object, account?: string) {
  const response = await fetch(url, {
    method: 'POST',
    headers: {
      'content-type': 'application/x-amz-json-1.0',
      'x-amz-target': `DynamoDB_20120810.${operation}`,
      // moto routes by the credential's scope, and checks no signature.
      authorization: `AWS4-HMAC-SHA256 Credential=fake/20250101/${region}/dynamodb/aws4_request`,
      ...(account && { 'x-moto-account-id': account }),
    },
    body: JSON.stringify(input),
  })
  if (!response.ok) throw new Error(`moto refused ${operation}: ${await response.text()}`)
  return (await response.json()) as Fields
}
