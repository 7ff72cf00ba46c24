// A reporter for `node --test`, which judges each of our files by its exit code alone.
// It shows a file's output only if the file fails, and fails a file that asserts nothing,
// unless it plans no test with a reason that starts "this machine".
const { relative, resolve } = require('node:path')

const assertionsIn = (output) => Number(/^# \{ total: \d+, pass: (\d+)/m.exec(output)?.[1] ?? 0)
const withoutPasses = (output) => output.replace(/^\s*ok .*\n/gm, '')

module.exports = async function* report(events) {
  const outputs = new Map()
  let passedAssertions = 0
  let failedFiles = 0
  let skippedFiles = 0

  for await (const { type, data } of events) {
    if (data?.file === undefined) continue
    const file = relative('.', resolve(data.file))
    const output = outputs.get(file) ?? ''

    if (type === 'test:stdout' || type === 'test:stderr') outputs.set(file, output + data.message)
    if (type !== 'test:pass' && type !== 'test:fail') continue

    const whySkipped = /^1\.\.0 # (?:SKIP )?(.+)/m.exec(output)?.[1]
    if (type === 'test:pass' && whySkipped?.startsWith('this machine')) {
      skippedFiles++
      yield `skipped ${file}: ${whySkipped}\n`
      continue
    }
    const assertions = assertionsIn(output)
    const failed = type === 'test:fail' || assertions === 0
    passedAssertions += assertions
    if (failed) {
      failedFiles++
      process.exitCode = 1
      yield withoutPasses(output)
    }
    const seconds = (data.details.duration_ms / 1000).toFixed(1)
    yield `${failed ? 'FAILED' : 'ok'} ${file} (${assertions} assertions, ${seconds} s)\n`
  }
  yield `${passedAssertions} passed, ${failedFiles} failed, ${skippedFiles} skipped\n`
}
