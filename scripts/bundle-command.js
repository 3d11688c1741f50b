// Joins the command's modules into a few files in dist/command/. Loading them one by one takes longer
// than all the rest of `check`. The API uses the unbundled ones, and so do threads.
import { build, transformSync } from 'esbuild'
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'

/** Every command loads these. All other packages stay where npm put them. */
const INCLUDED = ['commander', 'yaml']
const MAIN = 'dist/cli/main.js'
const FOR_EVERY_COMMAND = [MAIN, 'dist/index.js']
/** What a copy between tables needs. It all loads with the first lazy module outside dist/cli. */
const AFTER_THE_CONFIG = [
  'dist/job/migrate/migrate.js',
  'dist/wiring/open-job.js',
  'dist/adapters/dynamodb/source/table-source.js',
  'dist/adapters/dynamodb/target/table-target.js',
]
const VALIDATOR = 'dist/config/validator.cjs'

const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
const packages = Object.keys({ ...dependencies, ...peerDependencies })

const options = {
  entryPoints: [MAIN],
  outdir: 'dist/command',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  external: packages.filter((name) => !INCLUDED.includes(name)),
  // Of yaml's ES modules, those that are not used can be left out.
  alias: { yaml: './node_modules/yaml/browser/index.js' },
  // commander is CommonJS, and requires parts of Node.js.
  banner: {
    js: "import { createRequire as requireAt } from 'node:module'; const require = requireAt(import.meta.url);",
  },
  plugins: [keepTogether()],
  write: false,
  logLevel: 'warning',
}
mkdirSync(options.outdir, { recursive: true })
for (const { path, text } of (await build(options)).outputFiles) {
  // esbuild makes each `const` a `var`, which V8 must then read anew. That slows hot loops by a sixth.
  writeFileSync(path, text.replace(/^var (?=[A-Z][A-Z\d_]+ = )/gm, 'const '))
}
for (const name of INCLUDED) {
  copyFileSync(`node_modules/${name}/LICENSE`, `dist/command/${name}.LICENSE`)
}
writeFileSync(VALIDATOR, transformSync(readFileSync(VALIDATOR), { minify: true }).code)

/**
 * esbuild writes a file for each combination of lazily loaded modules that share some code, which
 * would spread what a copy needs over a hundred. So each such module is made to import all that code.
 */
function keepTogether() {
  return {
    name: 'keep-together',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) =>
        kind === 'dynamic-import'
          ? { path: resolve(resolveDir, path), namespace: 'lazy' }
          : undefined,
      )
      onLoad({ filter: /./, namespace: 'lazy' }, ({ path }) => {
        const isInCli = dirname(path) === resolve(dirname(MAIN))
        const roots = isInCli ? FOR_EVERY_COMMAND : [...FOR_EVERY_COMMAND, ...AFTER_THE_CONFIG]
        const imports = roots.map((root) => `import ${JSON.stringify(resolve(root))};`).join('')
        return { contents: `${imports} export * from ${JSON.stringify(path)}`, resolveDir: '.' }
      })
    },
  }
}
