const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { serve, tempDir } = require('../helpers/network')
const { runNode } = require('../helpers/programs')

const MIB = 2 ** 20
const filled = (open, unit, size, close) =>
  Buffer.concat(
    [open, Buffer.alloc(Math.floor(size / unit.length) * unit.length, unit), close].map((part) =>
      Buffer.from(part),
    ),
  )

/** Starts with one range, and gives the status once the refresh has an outcome. */
async function statusUnderSmallHeap(source) {
  const { code, stdout, stderr } = await runNode([
    '--max-old-space-size=256',
    '-e',
    `
    const app = require('fastify')().register(require('fastify-client-ip'), { ranges: { list: ${JSON.stringify({ ...source, refresh: 50 })} } })
    app.ready(() => {
      ${source.file ? `require('node:fs').renameSync(${JSON.stringify(`${source.file}.next`)}, ${JSON.stringify(source.file)})` : ''}
      setInterval(() => app.ipRanges.status().forEach((status) => (status.stale || status.size > 1) && process.stdout.write(JSON.stringify(status), () => process.exit(0))), 100)
    })`,
  ])
  return code === 0 ? JSON.parse(stdout) : stderr.slice(0, 500)
}

t.test('an 80 MiB JSON array, under a heap of 256 MB', async (t) => {
  const file = join(tempDir(t), 'list.json')
  for (const [unit, expected] of [
    ['"2001:db8:1111:2222:3333:4444:5555:6666/128",', { size: 1_864_135, stale: false }],
    ['"192.0.2.1",', { size: 1, error: /more than 2,000,000 entries/ }],
  ]) {
    writeFileSync(file, '192.0.2.1')
    writeFileSync(`${file}.next`, filled('[', unit, 80 * MIB, ']'))
    t.match(await statusUnderSmallHeap({ file }), expected)
  }
})

t.test('31 MiB of anything from a URL keeps the last good list', async (t) => {
  for (const [open, unit, close, error] of [
    ['[', '{},', '{}]', /no cell holds/],
    ['{"a":[', '{},', '{}]}', /too large/],
    ['', '[', '', /too deep/],
    ['["', 'a', '"]', /not valid JSON/],
    ['ip,note\n192.0.2.1,"', 'a\n', '', /never closed/],
  ]) {
    let requests = 0
    const { url } = await serve(t, (request, response) =>
      response.end(requests++ === 0 ? '192.0.2.1' : filled(open, unit, 31 * MIB, close)),
    )
    t.match(await statusUnderSmallHeap({ url }), { size: 1, error }, open + unit)
  }
})
