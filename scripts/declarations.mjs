// Joins tsc's declarations into the one file that the package publishes.
// With --report it writes the report of the public interface, and with --check it compares it.
import { readFileSync, writeFileSync } from 'node:fs'
import { isAbsolute } from 'node:path'
import { rollup } from 'rollup'
import { dts } from 'rollup-plugin-dts'
import ts from 'typescript'

const PUBLISHED = 'dist/index.d.ts'
const REPORT = 'types/report.md'

/** The plugin knows only ES modules, and takes every class for a value. */
const CORRECTIONS = [
  ['\nexport { fastifyClientIp as default };', '\nexport = fastifyClientIp;'],
  ['export { ClientIpError };', 'export type { ClientIpError };'],
]

async function joinDeclarations() {
  const bundle = await rollup({
    input: 'dist/lib/index.d.ts',
    plugins: [dts()],
    external: (id) => !id.startsWith('.') && !isAbsolute(id) && !id.startsWith('dist/'),
  })
  let [{ code }] = (await bundle.generate({ format: 'es' })).output
  for (const [wrong, right] of CORRECTIONS) {
    if (!code.includes(wrong)) throw new Error(`the declarations no longer have: ${wrong}`)
    code = code.replace(wrong, right)
  }
  return code
}

/** Comments are left out, so that only a change to the interface changes the report. */
function reportOf(declarations) {
  const file = ts.createSourceFile(PUBLISHED, declarations, ts.ScriptTarget.Latest)
  const code = ts
    .createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed })
    .printFile(file)
  return `# The public interface\n\n\`npm run report\` writes this file.\n\n\`\`\`ts\n${code}\`\`\`\n`
}

const declarations = await joinDeclarations()
writeFileSync(PUBLISHED, declarations)
if (process.argv.includes('--report')) writeFileSync(REPORT, reportOf(declarations))
if (process.argv.includes('--check') && readFileSync(REPORT, 'utf8') !== reportOf(declarations)) {
  console.error(
    `The public interface differs from ${REPORT}. If you mean that, run "npm run report", ` +
      'read the difference, and record it in CHANGELOG.md.',
  )
  process.exitCode = 1
}
