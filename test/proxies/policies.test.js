const { copyFileSync } = require('node:fs')
const { Agent } = require('node:https')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { writeDatabase } = require('../helpers/mmdb')
const { freePort, request, serve, until } = require('../helpers/network')
const { folder, hangUp } = require('../helpers/policies')
const { runNode, serviceEnvironment, spawnService } = require('../helpers/programs')
const { PATIENTLY, startService } = require('../helpers/service')
const { INSIDE, OUTSIDE } = require('./clients')
const { startProxy, startRedis } = require('./servers')

const THIRD = '127.0.3.1'
const TEAM = {
  ranges: { team: [INSIDE, OUTSIDE, THIRD] },
  policies: { admin: { allow: 'team' } },
  paths: { '/admin': 'admin' },
}
// A busy machine must not look like a slow client.
const LONG_TIMEOUTS = {
  HEADER_TIMEOUT_MS: 600_000,
  REQUEST_TIMEOUT_MS: 600_000,
  IDLE_TIMEOUT_MS: 600_000,
}

const statusOf = async (port, localAddress, path) =>
  (await request({ port, localAddress, path })).status

/** Sends requests for as long as `work` takes, and gives each distinct outcome. */
async function outcomesDuring(send, work) {
  const outcomes = new Set()
  let isRunning = true
  const workers = Array.from({ length: 4 }, async () => {
    while (isRunning) outcomes.add(await send().catch(String))
  })
  try {
    await work()
  } finally {
    isRunning = false
    await Promise.all(workers)
  }
  return [...outcomes]
}

const OVER_TLS = {
  'nginx-policies.conf': (text) => text.replace('http://127.0.0.1:8081', 'https://127.0.0.1:8081'),
  'caddy-policies.Caddyfile': (text) =>
    text.replace(/uri .*/, '$&\ntransport http {\ntls_insecure_skip_verify\n}'),
}

/** A back end behind the proxy of `file`, which asks the service over TLS. */
async function deploy(t, file, check = '/check') {
  const write = folder(t)
  const tls = await certificate(t)
  write('staff.txt', INSIDE)
  const config =
    'ranges:\n  staff: { file: staff.txt }\npolicies:\n  admin: { allow: staff }\npaths:\n  /admin: admin\n'
  const service = await spawnService(t, {
    ...LONG_TIMEOUTS,
    TRUSTED_PROXIES: '127.0.0.1',
    CONFIG: write('echoip.yaml', config),
    DENY_FILE: write('deny.txt', '# nobody'),
    GEO_FILES: writeDatabase(t, { '2a02:8100::/32': { country_code: 'DE' } }),
    TLS_CERT: tls.certFile,
    TLS_KEY: tls.keyFile,
  })
  const backEnd = await serve(t, ({ headers }, response) => response.end(headers['x-country']))
  // Closing an idle connection could cross the proxy's next request on it.
  backEnd.server.keepAliveTimeout = 0
  const port = await startProxy(t, file, {
    app: backEnd.port,
    service: service.port,
    edit: (text) => OVER_TLS[file](text).replace('/check', check),
  })
  const access = async (client) => [
    await statusOf(port, client, '/'),
    await statusOf(port, client, '/admin/users?q="<b>'),
  ]
  const askService = async (ca, agent = false) =>
    (await request({ port: service.port, path: '/livez', ca, agent })).status
  const underLoad = (work) => outcomesDuring(() => statusOf(port, INSIDE, '/admin/'), work)
  return { write, tls, service, port, access, askService, underLoad }
}

for (const file of Object.keys(OVER_TLS)) {
  t.test(`${file}: a policy guards its path, and logs the page that it refused`, async (t) => {
    const { service, access } = await deploy(t, file)
    t.strictSame(await access(INSIDE), [200, 200])
    t.strictSame(await access(OUTSIDE), [200, 403])
    t.has(await service.until(() => service.logs().find(({ refusal }) => refusal)), {
      policy: 'admin',
      clientIp: OUTSIDE,
      page: '/admin/users?q="<b>',
    })
  })

  t.test(`${file}: a client's own country does not reach the back end`, async (t) => {
    const { port } = await deploy(t, file)
    const forged = await request({ port, localAddress: INSIDE, headers: { 'x-country': 'DE' } })
    t.has(forged, { status: 200, body: '' })
  })

  t.test(`${file}: a failed reload changes nothing, and fails no request`, async (t) => {
    const { write, tls, service, access, askService, underLoad } = await deploy(t, file)
    write('echoip.yaml', TEAM)
    copyFileSync((await certificate(t)).certFile, tls.certFile)
    const outcomes = await underLoad(async () => {
      t.match(await hangUp(service), { level: 50, problem: /^ECHOIP_TLS_KEY/ })
      t.strictSame(await access(OUTSIDE), [200, 403], 'the old policy stays')
      t.equal(await askService(tls.cert), 200, 'and so does the old certificate')
    })
    t.strictSame(outcomes, [200])
  })

  t.test(`${file}: a reload brings new rules and a certificate, under load`, async (t) => {
    const { write, tls, service, access, askService, underLoad } = await deploy(t, file)
    const agent = new Agent({ keepAlive: true })
    t.teardown(() => agent.destroy())
    await askService(tls.cert, agent)

    const renewed = await certificate(t)
    write('deny.txt', THIRD)
    write('echoip.yaml', TEAM)
    copyFileSync(renewed.certFile, tls.certFile)
    const outcomes = await underLoad(async () => {
      t.match(await hangUp(service), { level: 50 }, 'it waits for the key')
      copyFileSync(renewed.keyFile, tls.keyFile)
      t.strictSame((await hangUp(service)).policy.lists, { team: 3, 'deny-file': 1 })
      t.strictSame(await access(OUTSIDE), [200, 200])
      t.strictSame(await access(THIRD), [403, 403], 'DENY holds under a policy')
      t.equal(await askService(renewed.cert), 200, 'the new certificate is served')
      t.equal(await askService(tls.cert, agent), 200, 'an open connection lives on')
    })
    t.strictSame(outcomes, [200], 'no request failed')
  })

  t.test(
    `${file}: /check/<policy> guards a whole site, and refuses once it is removed`,
    async (t) => {
      const { write, service, access } = await deploy(t, file, '/check/admin')
      t.strictSame(await access(INSIDE), [200, 200])
      t.strictSame(await access(OUTSIDE), [403, 403])
      write('echoip.yaml', {})
      await hangUp(service)
      t.strictSame(await access(INSIDE), [403, 403])
    },
  )
}

t.test('rules may name the bans in Redis', async (t) => {
  const redisPort = await freePort()
  await startRedis(t, redisPort)
  const variables = { REDIS_URL: `redis://127.0.0.1:${redisPort}${PATIENTLY}`, RATE_LIMIT: 0 }
  const { port } = await startService(t, { ...variables, DENY: 'banned' })
  t.equal(await statusOf(port, OUTSIDE, '/check'), 200)
  const { env } = serviceEnvironment(variables)
  t.has(await runNode(['service/dist/main.js', 'ban', OUTSIDE], { env }), { code: 0 })
  await until(async () => (await statusOf(port, OUTSIDE, '/check')) === 403)
  t.equal(await statusOf(port, INSIDE, '/check'), 200)
})
