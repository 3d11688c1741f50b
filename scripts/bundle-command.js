// Joins the command's modules into a few files in dist/command/. Loading them one by one takes longer
// than all the rest of `check`. The API uses the unbundled ones, and so do threads.
import { build, transformSync } from 'esbuild'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'

/** Every command loads these. All other packages stay where npm put them. */
const INCLUDED = ['commander', 'yaml']
const VALIDATOR = 'dist/config/validator.cjs'

const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
const packages = Object.keys({ ...dependencies, ...peerDependencies })

await build({
  entryPoints: ['dist/cli/main.js'],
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
  logLevel: 'warning',
})
for (const name of INCLUDED) {
  copyFileSync(`node_modules/${name}/LICENSE`, `dist/command/${name}.LICENSE`)
}
writeFileSync(VALIDATOR, transformSync(readFileSync(VALIDATOR), { minify: true }).code)
