import { once } from 'node:events'
import type { Server } from 'node:http'
import { createRequire } from 'node:module'
import type { AddressInfo } from 'node:net'
import { Kinesis } from '@aws-sdk/client-kinesis'
import type { TestContext } from 'vitest'
import { SdkHandler } from '../../../src/aws/sdk-handler.js'
import { Transport } from '../../../src/aws/transport.js'
import { until } from '../until.js'

const kinesalite = createRequire(import.meta.url)('kinesalite') as (options: object) => Server

/** A kinesalite server with one active stream, for as long as the test runs. */
export async function startKinesalite(
  onTestFinished: TestContext['onTestFinished'],
  StreamName: string,
  ShardCount: number,
) {
  const server = kinesalite({ createStreamMs: 0, updateStreamMs: 0 })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  const transport = new Transport({ maxConnections: 1, readTimeoutMs: 15_000 } as never)
  onTestFinished(async () => {
    await transport.close()
    server.close()
  })
  const kinesis = new Kinesis({
    endpoint,
    region: 'us-east-1',
    credentials: { accessKeyId: 'any', secretAccessKey: 'any' },
    requestHandler: new SdkHandler(transport),
  })
  const active = () =>
    until(async () => {
      const { StreamDescription } = await kinesis.describeStream({ StreamName })
      return StreamDescription?.StreamStatus === 'ACTIVE' ? StreamDescription : undefined
    })
  await kinesis.createStream({ StreamName, ShardCount })
  return { endpoint, kinesis, active, arn: (await active()).StreamARN ?? '' }
}
