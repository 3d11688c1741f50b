import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer, type AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Client, Connection, defaultPayloadConverter } from '@temporalio/client'
import { findProgram } from './programs.js'
import { until } from './until.js'

const findTemporal = () =>
  findProgram('temporal', { folder: 'temporal', packages: 'temporalio-cli' })

/** Temporal's own development server, on loopback. A `durable` one keeps its state when restarted. */
export function startTemporal({ durable = false } = {}) {
  // It picks several ports before it binds them, and another test may take one in between.
  return startOnFreePorts(durable).catch(() => startOnFreePorts(durable))
}

async function startOnFreePorts(durable: boolean) {
  const home = mkdtempSync(join(tmpdir(), 'dynaferry-temporal-'))
  const port = await freePort()
  const address = `127.0.0.1:${port}`
  const args = ['server', 'start-dev', '--headless', '--ip', '127.0.0.1', '--port', String(port)]
  if (durable) args.push('--db-filename', join(home, 'state.db'))
  const connection = Connection.lazy({
    address,
    interceptors: [],
    channelArgs: { 'grpc.max_reconnect_backoff_ms': 200 },
  })
  const client = new Client({ connection })

  async function launch() {
    const child = spawn(findTemporal(), args, { env: { HOME: home }, stdio: 'ignore' })
    const ended = once(child, 'close')
    const kill = async () => void (child.kill('SIGKILL'), await ended)
    const probe = { namespace: 'default', taskQueue: { name: 'probe' } }
    const isUp = () => {
      if (child.exitCode !== null) throw new Error(`Temporal exited with ${child.exitCode}`)
      return client.workflowService.describeTaskQueue(probe).catch(() => false)
    }
    await until(isUp, { timeoutMs: 60_000 }).catch(async (error) => {
      await kill()
      throw error
    })
    return kill
  }

  let kill = await launch()
  return {
    address,
    port,
    client,
    async restart() {
      await kill()
      kill = await launch()
    },

    /** The size of each workflow's history, and the text of all the payloads in them. */
    async histories() {
      const sizes: { events: number; bytes: number }[] = []
      let payloads = ''
      for await (const { workflowId, runId } of client.workflow.list()) {
        const { events } = await client.workflow.getHandle(workflowId, runId).fetchHistory()
        const text = JSON.stringify(events, (name, value) =>
          name === 'data' ? Buffer.from(value, 'base64').toString() : value,
        )
        sizes.push({ events: events.length, bytes: text.length })
        payloads += text
      }
      return { sizes, payloads }
    },

    /** The argument of each workflow of this type. */
    async *inputsOf<Input>(type: string) {
      for await (const { workflowId } of client.workflow.list({
        query: `WorkflowType = "${type}"`,
      })) {
        const { events } = await client.workflow.getHandle(workflowId).fetchHistory()
        const { input } = events[0].workflowExecutionStartedEventAttributes
        yield defaultPayloadConverter.fromPayload<Input>(input.payloads[0])
      }
    },

    async running(): Promise<number> {
      return (await client.workflow.count('ExecutionStatus = "Running"')).count
    },

    async close() {
      await connection.close()
      await kill()
      rmSync(home, { recursive: true, force: true })
    },
  }
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
