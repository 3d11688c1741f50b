import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'

/** A server program, from the PATH or from where .ci/run installs it. */
export function findProgram(name: string, cached: { folder: string; packages: string }): string {
  const cache = fileURLToPath(new URL(`../../.cache/${cached.folder}/bin`, import.meta.url))
  const folders = [...(process.env.PATH ?? '').split(delimiter), cache]
  const found = folders.map((folder) => join(folder, name)).find(existsSync)
  if (found) return found
  throw new Error(
    `${name} is neither on PATH nor in .cache/${cached.folder}/bin. To install it:\n` +
      `  micromamba create -p ./.cache/${cached.folder} -c conda-forge ${cached.packages}`,
  )
}
