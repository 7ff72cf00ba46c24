import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

export function bundle(outfile) {
  const entry = fileURLToPath(new URL('app.mjs', import.meta.url))
  return build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'cjs',
  })
}
