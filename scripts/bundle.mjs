// Makes the package's entry point from tsc's output. One file loads many times faster than ours and TypeBox's hundreds.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const root = fileURLToPath(new URL('..', import.meta.url))
const common = { absWorkingDir: root, bundle: true, platform: 'node', target: 'node20', logLevel: 'warning' }
const licence = readFileSync(join(root, 'node_modules/@sinclair/typebox/license'), 'utf8')

// From the source, since esbuild drops unused code only from ES modules.
const withTypeBox = { ...common, footer: { js: `/*!\n${licence}\n*/` } }
await build({ ...withTypeBox, entryPoints: ['lib/core/options/typebox.ts'], outfile: 'dist/lib/core/options/typebox.js', minify: true })
await build({ ...withTypeBox, entryPoints: ['service/src/config.ts'], outfile: 'service/dist/config.js' })
await build({ ...common, entryPoints: ['dist/lib/index.js'], outfile: 'dist/index.js', packages: 'external' })
