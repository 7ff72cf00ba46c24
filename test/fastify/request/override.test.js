const t = require('tap')
const rateLimit = require('@fastify/rate-limit')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, from, startupError, xff } = require('../../helpers/app')

const CLIENT = '203.0.113.7'
const PROXY = '127.0.0.1'
const headers = {
  ...xff(`6.6.6.6, ${CLIENT}, 10.0.0.9`),
  host: 'inner',
  'x-forwarded-proto': 'https',
  'x-forwarded-host': 'evil, shop.example:8443',
}

async function properties(t, options, peer, sent) {
  const app = await buildApp(t, { trust: 'loopback private', ...options })
  app.get('/properties', async ({ ip, ips, protocol, host, hostname }) => ({
    ip,
    ips,
    protocol,
    host,
    hostname,
  }))
  return (await from(app, peer, '/properties', sent)).json()
}

t.test('which properties follow the plugin', async (t) => {
  const untouched = { ip: PROXY, protocol: 'http', host: 'inner', hostname: 'inner' }
  t.strictSame(await properties(t, {}, PROXY, headers), untouched)
  t.strictSame(await properties(t, { override: true }, PROXY, headers), {
    ...untouched,
    ip: CLIENT,
    ips: [PROXY, '10.0.0.9', CLIENT],
    protocol: 'https',
  })
  t.strictSame(await properties(t, { override: ['host'] }, PROXY, headers), {
    ...untouched,
    host: 'shop.example:8443',
    hostname: 'shop.example',
  })
  t.has(await properties(t, { override: true }, PROXY, xff('unknown')), { ip: '0.0.0.0' })
})

t.test('the host comes only from a trusted peer, and only if it is a host', async (t) => {
  const override = ['host']
  t.equal((await properties(t, { override }, CLIENT, headers)).host, 'inner')
  t.equal(
    (await properties(t, { override }, PROXY, { ...headers, 'x-forwarded-host': 'a@evil/path' }))
      .host,
    'inner',
  )
  t.equal(
    (
      await properties(t, { override, header: 'forwarded' }, PROXY, {
        ...headers,
        forwarded: `for=${CLIENT};host="a.example"`,
      })
    ).host,
    'a.example',
  )
})

t.test('the request log sees the client, also in a context registered earlier', async (t) => {
  const app = bareApp(t)
  await app.register(async (child) => child.get('/early', async (request) => request.clientIp))
  await app.register(clientIp, { trust: 'loopback', override: true })
  t.equal((await from(app, PROXY, '/early', xff(CLIENT))).body, CLIENT)
  await from(app, PROXY, '/absent', xff(CLIENT))
  t.strictSame(
    app.logs.filter(({ req }) => req).map(({ req }) => req.remoteAddress),
    [CLIENT, CLIENT],
  )
})

t.test('@fastify/rate-limit counts each client', async (t) => {
  const app = bareApp(t)
  await app.register(rateLimit, { max: 1, timeWindow: 60_000 })
  await app.register(clientIp, { trust: 'loopback', override: true })
  const statuses = []
  for (const list of [CLIENT, `1.1.1.1, ${CLIENT}`, '198.51.100.1', 'unknown']) {
    statuses.push((await from(app, PROXY, '/ip', xff(list))).statusCode)
  }
  t.strictSame(statuses, [200, 429, 200, 500])
})

t.test('override conflicts with trustProxy', async (t) => {
  t.has(await startupError({ override: ['host'] }, { trustProxy: true }), {
    code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS',
    option: 'override',
  })
  const app = await buildApp(t, {}, { trustProxy: true })
  t.equal(
    (await from(app, CLIENT, '/ip', xff('10.0.0.5'))).body,
    CLIENT,
    'without override, trustProxy has no say in clientIp',
  )
})
