// Joins the command's modules into a few files in dist/command/. Loading them one by one takes longer
// than all the rest of `check`. The API uses the unbundled ones, and so do threads.
import { build, transformSync } from 'esbuild'
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'

/** Every command loads these. All other packages stay where npm put them. */
const INCLUDED = ['commander', 'yaml']
const MAIN = 'dist/cli/main.js'
const FOR_EVERY_COMMAND = [MAIN, 'dist/index.js']
/** These load once a command has read its config, and goes on to open a table or a store. */
const FOR_A_COPY = [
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
 * would spread what a copy needs over a hundred. Code stays together if they all import all of it.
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
        const isCommand = dirname(path) === resolve(dirname(MAIN))
        const roots = isCommand ? FOR_EVERY_COMMAND : [...FOR_EVERY_COMMAND, ...FOR_A_COPY]
        const imports = roots.map((root) => `import ${JSON.stringify(resolve(root))};`).join('')
        return { contents: `${imports} export * from ${JSON.stringify(path)}`, resolveDir: '.' }
      })
    },
  }
}
