import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { workspace, type Workspace } from '../lab/cli.js'
import type { Settings } from '../lab/scene.js'
import type { Workload } from './generated-table.js'
import { measure, TRUSTED_FILE, type Usage } from './measure.js'
import { startBenchServer } from './server.js'

/** Copies the table `old` to `new` on the server. */
export type Contender = (url: string, folder: Workspace, kill?: AbortSignal) => Promise<Usage>

const UNLIMITED = 1_000_000_000

/** The built command, with default settings except for one worker and budgets that never bind. */
export function dynaferry(
  settings: Settings = {},
  command = 'migrate',
  ...flags: string[]
): Contender {
  return (endpoint, folder, kill) => {
    const credentials = { accessKey: 'fake', secretKey: 'fake' }
    const side = { type: 'dynamodb', endpoint, region: 'us-east-1', credentials }
    folder.writeConfig({
      execution: { workers: 1 },
      ...settings,
      source: { ...side, table: 'old', readThroughput: UNLIMITED, ...settings.source },
      target: { ...side, table: 'new', writeThroughput: UNLIMITED, ...settings.target },
    })
    return measure(
      new URL('../../bin/dynaferry.js', import.meta.url),
      [command, ...flags],
      folder.path,
      kill,
    )
  }
}

function program(name: string): Contender {
  return (url, folder) =>
    measure(new URL(`contenders/${name}.js`, import.meta.url), [url], folder.path)
}

/** The plain copy, with every request sent by this HTTP client. */
export function copyThrough(client: 'own' | 'undici'): Contender {
  return async (url, folder) => {
    await dynaferry({}, 'check')(url, folder)
    return measure(new URL('contenders/unbundled-copy.js', import.meta.url), [client], folder.path)
  }
}

export const sdkCopy = program('sdk-copy')
export const npmCopy = program('npm-copy')
export const floor = program('floor')

/** Makes the programs that run in the folder trust the server. */
export function trust({ pem }: { pem?: string }, folder: Workspace): void {
  if (pem) writeFileSync(join(folder.path, TRUSTED_FILE), pem)
}

/** One copy against a fresh server. Throws unless every item arrived. */
export async function copy(contender: Contender, workload: Workload) {
  const server = await startBenchServer(workload)
  const folder = workspace()
  try {
    trust(server, folder)
    const usage = await contender(server.url, folder)
    const { lagMs, cpuSeconds: serverCpuSeconds, ...tally } = await server.tally()
    // The floor sends one item over and over.
    const received = contender === floor ? tally.written : tally.received
    if (received !== workload.items) {
      throw new Error(`The server received ${received} of ${workload.items} items`)
    }
    return {
      ...usage,
      received,
      lagMs,
      serverCpuSeconds,
      itemsPerCpuSecond: received / usage.cpuSeconds,
    }
  } finally {
    server.close()
    await folder.close()
  }
}
