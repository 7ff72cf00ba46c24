// node test/run.js <folder or file> … [!<folder>] …
// Each test file is a plain program. tap's own runner gives each one loaders that double the time.
const { execFile } = require('node:child_process')
const { readdirSync, statSync } = require('node:fs')
const { availableParallelism } = require('node:os')
const { join } = require('node:path')

const TIMEOUT_SECONDS = 600

const filesIn = (path) =>
  statSync(path).isFile()
    ? [path]
    : readdirSync(path, { recursive: true })
        .filter((name) => name.endsWith('.test.js'))
        .map((name) => join(path, name))

/** Shows a file's output only if it fails. A file without assertions fails too. */
function runFile(file) {
  const started = Date.now()
  // The machine's own certificate authorities slow every start, and only the registry needs them.
  const authorities = file.includes('package') ? {} : { NODE_EXTRA_CA_CERTS: undefined }
  const options = {
    env: { TAP_TIMEOUT: TIMEOUT_SECONDS, ...process.env, ...authorities },
    maxBuffer: Infinity,
  }
  return new Promise((resolve) =>
    execFile(process.execPath, [file], options, (error, stdout, stderr) => {
      const passed = Number(/^# \{ total: \d+, pass: (\d+)/m.exec(stdout)?.[1] ?? 0)
      const failed = error !== null || passed === 0
      if (failed) console.log(stdout.replace(/^\s*ok .*\n/gm, '') + stderr)
      console.log(
        `${failed ? 'FAILED' : 'ok'} ${file} (${passed} assertions, ${((Date.now() - started) / 1000).toFixed(1)} s)`,
      )
      resolve({ passed, failed })
    }),
  )
}

async function main(paths) {
  const skipped = paths
    .filter((path) => path.startsWith('!'))
    .flatMap((path) => filesIn(path.slice(1)))
  // Taken from the end, so the slow tests of the service start first.
  const queue = paths
    .filter((path) => !path.startsWith('!'))
    .flatMap(filesIn)
    .filter((file) => !skipped.includes(file))
    .sort()
  const results = []
  // Many tests wait on timers, so there are more jobs than cores.
  await Promise.all(
    Array.from({ length: 2 * availableParallelism() }, async () => {
      while (queue.length > 0) results.push(await runFile(queue.pop()))
    }),
  )
  const failed = results.filter((result) => result.failed).length
  console.log(`${results.reduce((sum, { passed }) => sum + passed, 0)} passed, ${failed} failed`)
  process.exitCode = failed > 0 || results.length === 0 ? 1 : 0
}

void main(process.argv.slice(2))
