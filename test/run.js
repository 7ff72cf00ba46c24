// node test/run.js <folder or file> … [!<folder>] …
// Node's runner, since tap's own gives each file loaders that double the time. Only a failing file's output is shown.
const { readdirSync, statSync } = require('node:fs')
const { availableParallelism } = require('node:os')
const { join, relative, resolve } = require('node:path')
const { run } = require('node:test')

const TIMEOUT_MS = 600_000

const filesIn = (path) => statSync(path).isFile() ? [path] : readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js')).map((name) => join(path, name))

async function main (paths) {
  const skipped = paths.filter((path) => path.startsWith('!')).flatMap((path) => filesIn(path.slice(1)))
  // In reverse, the slow tests of the service start first.
  const files = paths.filter((path) => !path.startsWith('!')).flatMap(filesIn).filter((file) => !skipped.includes(file)).sort().reverse()
  const output = new Map(files.map((file) => [resolve(file), '']))
  const totals = { passed: 0, failed: 0 }
  process.env.TAP_TIMEOUT = TIMEOUT_MS / 1000

  // Many tests wait on timers, so there are more jobs than cores.
  for await (const { type, data } of run({ files: [...output.keys()], concurrency: 2 * availableParallelism(), timeout: TIMEOUT_MS })) {
    if (type === 'test:stdout' || type === 'test:stderr') output.set(data.file, output.get(data.file) + data.message)
    if ((type !== 'test:pass' && type !== 'test:fail') || !output.has(resolve(data.name))) continue
    const text = output.get(resolve(data.name))
    const passed = Number(/^# \{ total: \d+, pass: (\d+)/m.exec(text)?.[1] ?? 0)
    const ok = type === 'test:pass' && passed > 0
    totals.passed += passed
    if (!ok) totals.failed++
    console.log(`${ok ? '' : text.replace(/^\s*ok .*\n/gm, '')}${ok ? 'ok' : 'FAILED'} ${relative('.', data.name)} (${passed}, ${(data.details.duration_ms / 1000).toFixed(1)} s)`)
  }
  console.log(`${totals.passed} passed, ${totals.failed} failed`)
  process.exitCode = totals.failed > 0 || totals.passed === 0 ? 1 : 0
}

void main(process.argv.slice(2))
