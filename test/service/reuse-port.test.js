const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { freePort, request, tempDir, until } = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { startService, startupFailure } = require('../helpers/service')

const hasReusePort = Number.parseInt(process.versions.node) >= 22 && process.platform === 'linux'
const skip = !hasReusePort && 'it needs Node 22 or later, on Linux'

t.test('two processes share a port, and one serves while the other stops', { skip }, async (t) => {
  const PORT = await freePort()
  const variables = { PORT, REUSE_PORT: true, RATE_LIMIT: 0, DRAIN_DELAY_MS: 0, METRICS_PORT: 0 }
  const [first, second] = await Promise.all([1, 2].map(() => spawnService(t, variables)))
  const ask = async () => (await request({ port: PORT, path: '/ip' })).status
  const hasServed = ({ logs }) => logs().some(({ msg }) => msg === 'request completed')
  await t.resolves(until(async () => (await ask()) && hasServed(first) && hasServed(second)))

  first.child.kill('SIGTERM')
  t.has(await first.exited, { code: 0 })
  t.strictSame(await Promise.all(Array.from({ length: 20 }, ask)), Array(20).fill(200))
})

t.test('neither a port without the variable nor a metrics port is shared', { skip }, async (t) => {
  const { port, metricsPort } = await startService(t, { REUSE_PORT: true, METRICS_PORT: 0 })
  t.match(await startupFailure({ PORT: port }), /^ECHOIP_PORT: .*EADDRINUSE/)
  const variables = { PORT: port, REUSE_PORT: true, METRICS_PORT: metricsPort }
  t.match(await startupFailure(variables), /^ECHOIP_METRICS_PORT: .*EADDRINUSE/)
})

t.test('it stops start-up on a Node that would ignore it, and beside a socket', async (t) => {
  const SOCKET = join(tempDir(t), 'socket')
  t.match(await startupFailure({ REUSE_PORT: true, SOCKET }), /^ECHOIP_REUSE_PORT: .*SOCKET/)
  for (const node of ['20.20.2', '22.11.0', '23.0.0']) {
    t.intercept(process, 'versions', { value: { ...process.versions, node } })
    t.match(await startupFailure({ REUSE_PORT: true }), /^ECHOIP_REUSE_PORT: it needs Node/, node)
  }
})

t.test('the template differs from the unit only in what each process has to itself', async (t) => {
  const settingsOf = (name) =>
    readFileSync(join(__dirname, '../../service', name), 'utf8').match(/^\w+=.*/gm)
  const isOwn = (line) => /^(?:Description|ExecStart|RuntimeDirectory)=/.test(line)
  const [unit, template] = ['echoip.service', 'echoip@.service'].map(settingsOf)
  t.strictSame(
    template.filter((line) => !isOwn(line)),
    unit.filter((line) => !isOwn(line)),
  )
  t.match(template.join('\n'), /^ExecStart=.* ECHOIP_REUSE_PORT=true ECHOIP_METRICS_PORT=%i /m)
})
