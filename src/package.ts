import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

interface Manifest {
  readonly version: string
  readonly peerDependencies: Readonly<Record<string, string>>
}

/** A file of this package, whether the code runs as source, compiled or bundled. */
export function packageFile(path: string): string {
  return join(dirname(createRequire(import.meta.url).resolve('dynaferry/package.json')), path)
}

export function manifest(): Manifest {
  return JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as Manifest
}
