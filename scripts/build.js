// Installs the dependencies and compiles src/ into dist/, each only if it is out of date.
// It runs on a fresh clone, so it imports nothing but Node.js itself.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const INPUTS = ['src', 'schemas', 'scripts', 'tsconfig.json', 'package-lock.json']
const STAMP = 'node_modules/.dynaferry-build'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
if (!isInstalled()) install()
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== fingerprint()) compile()

function isInstalled() {
  return Object.entries(readJson('package-lock.json').packages).every(([folder, locked]) => {
    if (folder === '') return true
    const manifest = join(folder, 'package.json')
    return existsSync(manifest) ? readJson(manifest).version === locked.version : locked.optional
  })
}

function install() {
  console.error('Installing dependencies')
  // With scripts on, npm would run this file again.
  const flags = '--ignore-scripts --include=dev --global=false --location=project --dry-run=false'
  run(`npm ci ${flags} --no-audit --no-fund`, [], { shell: true })
}

function compile() {
  console.error('Building')
  rmSync('dist', { recursive: true, force: true })
  run(process.execPath, ['node_modules/typescript/bin/tsc'])
  run(process.execPath, ['scripts/compile-config-validator.js'])
  run(process.execPath, ['scripts/bundle-command.js'])
  writeFileSync(STAMP, fingerprint())
}

/** Covers dist/ too, so that a missing, edited or stray file there causes a build. */
function fingerprint() {
  const hash = createHash('sha256')
  for (const file of [...INPUTS, 'dist'].flatMap(filesIn)) {
    hash.update(`\0${file}\0`).update(readFileSync(file))
  }
  return hash.digest('hex')
}

function filesIn(path) {
  if (!existsSync(path)) return []
  if (!statSync(path).isDirectory()) return [path]
  return readdirSync(path).flatMap((name) => filesIn(join(path, name)))
}

function readJson(path) {
  return JSON.parse(readFileSync(path, 'utf8'))
}

/** Output goes to stderr, because `npm pack --json` shares this stdout. */
function run(command, args, options) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options })
  if (error) throw error
  if (status !== 0) process.exit(status ?? 1)
}
