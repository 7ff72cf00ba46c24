// node scripts/bundle.mjs <plugin|service> …
// A few files load many times faster than ours and TypeBox's hundreds.
import { readFileSync } from 'node:fs'
import { isAbsolute, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'rolldown'

const root = fileURLToPath(new URL('..', import.meta.url))
const licence = readFileSync(join(root, 'node_modules/@sinclair/typebox/license'), 'utf8')
const isTypeBox = (id) => id.includes('@sinclair')

const BUNDLES = {
  plugin: {
    input: './lib/index.ts',
    output: {
      dir: 'dist',
      chunkFileNames: 'bundle/[name].js',
      // A real import() would fail under test runners that sandbox CommonJS.
      dynamicImportInCjs: false,
      // The entry replaces `module.exports`, so it cannot hold what the optional features need too.
      codeSplitting: {
        groups: [
          { name: 'core', tags: ['$initial'], test: (id) => !/lib[\\/]index\.ts$/.test(id) },
        ],
      },
    },
  },
  // So that a bad variable is reported at once.
  service: { input: './service/src/config.ts', output: { file: 'service/dist/config.js' } },
}

for (const { input, output } of process.argv.slice(2).map((name) => BUNDLES[name])) {
  await build({
    cwd: root,
    input,
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id) && !isTypeBox(id),
    treeshake: { moduleSideEffects: (id) => !isTypeBox(id) },
    // lib/index.ts assigns to `module.exports` on purpose.
    checks: { commonJsVariableInEsm: false },
    output: {
      format: 'cjs',
      strict: true,
      comments: false,
      // One other character would make V8 keep the whole file in two bytes for each.
      charset: 'ascii',
      postFooter: ({ moduleIds }) => (moduleIds.some(isTypeBox) ? `/*!\n${licence}\n*/` : ''),
      ...output,
    },
  })
}
