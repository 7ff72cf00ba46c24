// The tasks for a rate limit, socket.io, fastify-cli and the audit are tested beside their kin.
const dns = require('node:dns/promises')
const { once } = require('node:events')
const { writeFileSync } = require('node:fs')
const websocket = require('@fastify/websocket')
const { internalOnly } = require('fastify-client-ip')
const t = require('tap')
const { buildApp, from, xff } = require('../helpers/app')
const { request, tempDir } = require('../helpers/network')
const { INSIDER, STRANGER, ask, status } = require('./recipes')
const { evaluate, runTask, snippetsUnder } = require('./tasks')

const OFFICE = '198.51.100.4'
const FORGED = `${INSIDER}, ${STRANGER}`
const plainStatus = async (app, url) => (await app.inject(url)).statusCode

t.test('only development admits a request without the header', async (t) => {
  const under = (NODE_ENV) => runTask(t, 'Development and production', { env: { NODE_ENV } })
  const development = await under('development')
  t.equal(await plainStatus(development, '/admin'), 200)
  t.equal(await status(development, STRANGER, '/admin'), 404, 'deployed by mistake')

  for (const name of ['production', 'staging', '', undefined]) {
    const app = await under(name)
    t.equal(await plainStatus(app, '/admin'), 404, `NODE_ENV=${name}`)
    t.equal(await status(app, INSIDER, '/admin'), 200)
    t.equal(await status(app, FORGED, '/admin'), 404)
  }
})

t.test('health checks and scrapers', async (t) => {
  const app = await runTask(t, 'Health checks and scrapers')
  t.equal(await plainStatus(app, '/health'), 200)
  t.equal(await plainStatus(app, '/metrics'), 404)
  t.equal(await status(app, '127.0.0.1', '/metrics'), 200, 'a scraper that names itself')
  t.equal((await from(app, INSIDER, '/metrics')).statusCode, 200, 'a scraper on another machine')
  t.equal(await status(app, `127.0.0.1, ${STRANGER}`, '/metrics'), 404)
})

t.test('Docker Compose', async (t) => {
  t.capture(dns, 'lookup', async () => [{ address: '172.18.0.5', family: 4 }])
  const app = await runTask(t, 'Docker', { page: 'deploy/docker.md' })
  const clientVia = async (remoteAddress) =>
    (await app.inject({ url: '/ip', remoteAddress, headers: xff(STRANGER) })).body
  t.equal(await clientVia('172.18.0.5'), STRANGER)
  t.equal(await clientVia('172.18.0.6'), '172.18.0.6', 'another container is not believed')
})

t.test('options from the environment or a file', async (t) => {
  const heading = 'Options from the environment'
  const before = process.cwd()
  process.chdir(tempDir(t))
  t.teardown(() => process.chdir(before))
  const env = { PROXIES: 'cloudflare,same-host', ALLOW: '198.51.100.0/24,partners' }
  await t.rejects(runTask(t, heading, { env }), { code: 'FST_CLIENT_IP_SOURCE_FAILED' })

  writeFileSync('partners.txt', '192.0.2.0/24\n')
  const app = await runTask(t, heading, { env })
  const viaCloudflare = (client) =>
    status(app, `${client}, 173.245.48.1`, '/orders', { headers: { 'cf-connecting-ip': client } })
  t.equal(await viaCloudflare(OFFICE), 200)
  t.equal(await viaCloudflare('192.0.2.9'), 200)
  t.equal(await viaCloudflare(STRANGER), 404)
  for (const ALLOW of [undefined, '']) {
    await t.rejects(runTask(t, heading, { env: { ALLOW } }), { code: 'FST_CLIENT_IP_EMPTY_ALLOW' })
  }

  writeFileSync('client-ip.json', '{ "proxies": ["same-host"] }')
  t.equal((await ask(await runTask(t, heading, { index: 1 }), STRANGER, '/ip')).body, STRANGER)
  writeFileSync('client-ip.json', '{ "proxys": ["same-host"] }')
  await t.rejects(runTask(t, heading, { index: 1 }), { code: 'FST_CLIENT_IP_UNKNOWN_OPTION' })
})

t.test('the client in the log', async (t) => {
  const app = await runTask(t, "From Fastify's `trustProxy`", { page: 'plugin/migration.md' })
  await ask(app, FORGED, '/ip')
  await app.inject('/ip')
  t.strictSame(
    app.logs.filter(({ msg }) => msg === 'incoming request').map(({ req }) => req.remoteAddress),
    [STRANGER, '0.0.0.0'],
  )
})

t.test("guarding another plugin's routes", async (t) => {
  const app = await runTask(t, "Guarding another plugin's routes")
  for (const url of ['/docs', '/docs/json', '/docs/static/swagger-ui.css']) {
    t.equal(await status(app, OFFICE, url), 200, url)
    t.equal(await status(app, STRANGER, url), 404, url)
  }
  t.equal(await status(app, STRANGER, '/ip'), 200, 'other routes stay open')
})

t.test('the checks with inject and injectWS pass only for guarded routes', async (t) => {
  async function check(index, guard) {
    const app = await buildApp(t, { proxies: ['same-host'] })
    await app.register(websocket)
    app.get('/admin', guard, async () => 'inside')
    app.get('/live', { ...guard, websocket: true }, (socket) => socket.terminate())
    await runTask(t, 'Testing', { index, app })
  }
  for (const index of [0, 1]) {
    await t.resolves(check(index, { onRequest: internalOnly }))
    await t.rejects(check(index, {}), { code: 'ERR_ASSERTION' })
  }
})

t.test('a ban', async (t) => {
  const app = await runTask(t, 'Bans', { page: 'plugin/bans.md' })
  const ban = (client, address) => status(app, client, `/bans/${address}`, { method: 'PUT' })
  t.equal(await ban(OFFICE, STRANGER), 404)
  t.equal(await status(app, STRANGER, '/ip'), 200)
  t.equal(await ban(INSIDER, 'junk'), 400)
  t.equal(await ban(INSIDER, '203.0.113.999'), 400)
  t.equal(await ban('127.0.0.1', STRANGER), 200)
  t.equal(await status(app, STRANGER, '/ip'), 403)
  t.equal(await status(app, OFFICE, '/ip'), 200)
})

t.test('Prometheus', async (t) => {
  const app = await runTask(t, 'Monitoring', { page: 'plugin/monitoring.md' })
  t.equal(await status(app, STRANGER, '/metrics'), 404)
  t.match(
    (await ask(app, INSIDER, '/metrics')).body,
    'ip_refusals_total{route="/metrics",reason="not-allowed"} 1',
  )
})

for (const name of ['Express', 'Hono']) {
  t.test(`the manual's server for ${name}`, async (t) => {
    const code = snippetsUnder(name, 'plugin/without-fastify.md')[0].replace('3000', '0')
    const server = await evaluate(code, {}, 'server')
    t.teardown(() => server.close())
    if (!server.listening) await once(server, 'listening')
    const get = (path, headers) => request({ port: server.address().port, path, headers })
    t.strictSame(JSON.parse((await get('/', xff(FORGED))).body), { ip: STRANGER })
    t.strictSame(JSON.parse((await get('/')).body), { ip: null })

    t.equal((await get('/admin', xff('10.0.0.5'))).body, 'inside')
    for (const [who, headers] of Object.entries({
      'a stranger who forges': xff(FORGED),
      'a client behind an undeclared proxy': xff(`${STRANGER}, 10.0.0.5`),
      'a client whom the proxy did not name': {},
    })) {
      t.equal((await get('/admin', headers)).status, 404, who)
    }
  })
}
