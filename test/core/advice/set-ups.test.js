const { join } = require('node:path')
const { createResolver } = require('fastify-client-ip')
const t = require('tap')
const { buildApp, from, infoFor, xff } = require('../../helpers/app')
const { request, tempDir } = require('../../helpers/network')

const CLIENT = '203.0.113.7'
const LOCAL = '127.0.0.1'
const EDGE = '173.245.48.9'
const FRONT_END = '198.51.100.7'
const WORKER = '2a06:98c0:3600::103'
const secret = { header: 'x-key', value: 'a-long-enough-secret' }
const visitor = { trust: FRONT_END, header: 'x-visitor' }

const warnings = (app) => app.logs.filter(({ level }) => level === 40)

async function buildUnder(t, variables, options) {
  const before = process.env
  process.env = { ...before, ...variables }
  try {
    return await buildApp(t, options)
  } finally {
    process.env = before
  }
}

t.test('an entry before an edge draws a warning, unless it has another path', async (t) => {
  for (const [proxies, count] of [
    [[visitor, 'cloudflare'], 1],
    [[visitor, 'cloudfront', 'aws-alb'], 1],
    [[{ ...visitor, trust: 'any', hops: 1, secret }, 'cloudflare'], 1],
    [[{ ...visitor, trust: '10.0.0.7' }, 'cloudflare-tunnel'], 1],
    [[{ ...visitor, trust: '10.0.0.7' }, 'cloudflare'], 0],
    [[{ ...visitor, trust: 'unix' }, 'cloudflare'], 0],
    [[{ ...visitor, edge: true }, 'cloudflare'], 0],
    [[visitor, { preset: 'cloudflare', edge: false }], 0],
    [['cloudfront', 'cloudflare'], 0],
    [['cloudflare', 'same-host'], 0],
  ]) {
    const found = warnings(await buildApp(t, { proxies }))
    t.equal(
      found.filter(({ msg }) => msg.includes('edge: false')).length,
      count,
      JSON.stringify(proxies),
    )
  }
})

t.test('the options in that warning find the visitor', async (t) => {
  const [{ options }] = warnings(await buildApp(t, { proxies: [visitor, 'cloudflare'] }))
  const headers = { 'cf-connecting-ip': FRONT_END, 'x-visitor': CLIENT }
  t.equal(infoFor(options, EDGE, headers).verifiedIp, CLIENT)
})

t.test('a request shows an entry behind an edge that start-up could not', async (t) => {
  const app = await buildApp(t, { proxies: [{ ...visitor, edge: true }, 'cloudflare'] })
  await from(app, EDGE, '/ip', { 'cf-connecting-ip': CLIENT, 'x-visitor': '10.0.0.5' })
  await from(app, EDGE, '/ip', { 'cf-connecting-ip': FRONT_END })
  t.strictSame(warnings(app), [])
  await from(app, EDGE, '/ip', { 'cf-connecting-ip': FRONT_END, 'x-visitor': CLIENT })
  t.match(warnings(app), [{ advice: 'behind-edge', msg: /edge: false/ }])
})

t.test("another zone's Worker is no verified client, whichever header names it", async (t) => {
  for (const [options, peer, headers] of [
    [{ proxies: ['cloudflare'] }, EDGE, { 'cf-connecting-ip': WORKER }],
    [{ proxies: ['cloudflare-tunnel'] }, LOCAL, { 'cf-connecting-ip': '2A06:98C0:3600:0::0103' }],
    [{ proxies: ['render'] }, LOCAL, { 'cf-connecting-ip': WORKER }],
    [{ proxies: ['same-host'] }, LOCAL, xff(WORKER)],
    [{ trust: 'cloudflare' }, EDGE, xff(`${CLIENT}, ${WORKER}`)],
    [{ trust: ['loopback', 'cloudflare'] }, LOCAL, xff(`${CLIENT}, ${WORKER}, ${EDGE}`)],
    [
      { proxies: [{ ...visitor, trust: 'cloudflare' }, 'same-host'] },
      LOCAL,
      { ...xff(WORKER), 'x-visitor': CLIENT },
    ],
    [{ trust: LOCAL, pick: 'leftmost' }, LOCAL, xff(`${CLIENT}, ${WORKER}`)],
  ]) {
    t.equal(infoFor(options, peer, headers).verifiedIp, null)
    const app = await buildApp(t, { ...options, filter: { deny: '192.0.2.0/24' } })
    t.equal((await from(app, peer, '/info', headers)).statusCode, 404)
    t.equal(warnings(app).filter(({ advice }) => advice === 'cloudflare-worker').length, 1)
  }
  const neighbour = '2a06:98c0:3600::104'
  t.equal(infoFor({ proxies: ['same-host'] }, LOCAL, xff(neighbour)).verifiedIp, neighbour)
})

t.test('a Worker that is declared as a proxy names its visitor', async (t) => {
  const proxies = [
    { ...visitor, trust: WORKER, secret },
    { preset: 'cloudflare', edge: false },
  ]
  const headers = { 'cf-connecting-ip': WORKER, 'x-visitor': CLIENT }
  t.equal(infoFor({ proxies }, EDGE, { ...headers, 'x-key': secret.value }).verifiedIp, CLIENT)
  t.equal(infoFor({ proxies }, EDGE, headers).verifiedIp, null)

  const byList = { trust: ['cloudflare', WORKER] }
  t.equal(infoFor(byList, EDGE, xff(`${CLIENT}, ${WORKER}`)).verifiedIp, CLIENT)
  const bySecret = { proxies: [{ ...proxies[0], trust: 'any', hops: 1 }, proxies[1]] }
  t.equal(infoFor(bySecret, EDGE, { ...headers, 'x-key': secret.value }).verifiedIp, CLIENT)
})

t.test('Firebase App Hosting gets its own header, as an unconfirmed report', async (t) => {
  const variables = { K_SERVICE: 'shop', FIREBASE_CONFIG: '{}' }
  const headers = { ...xff(`${CLIENT}, 35.219.200.1`), 'x-fah-client-ip': CLIENT }
  for (const given of [{}, { proxies: ['cloud-run'] }]) {
    const found = warnings(await buildUnder(t, variables, given))
    t.match(found, [{ msg: /x-fah-client-ip.*could not confirm/ }])
    t.equal(infoFor(found[0].options, '169.254.1.1', headers).verifiedIp, CLIENT)
    t.strictSame(warnings(await buildUnder(t, variables, found[0].options)), [])
  }
  const [ofFunction] = warnings(await buildUnder(t, { ...variables, FUNCTION_TARGET: 'f' }, {}))
  t.strictSame(ofFunction.options, { proxies: ['cloud-run'] })
})

t.test('App Service over a named pipe gets same-host', async (t) => {
  const linux = { WEBSITE_SITE_NAME: 'shop', PORT: '8080' }
  const windows = { ...linux, PORT: '\\\\.\\pipe\\0a1b' }
  const advised = async (...given) =>
    warnings(await buildUnder(t, ...given)).map(({ options }) => options)
  t.strictSame(await advised(linux, {}), [{ proxies: ['azure-app-service'] }])
  t.strictSame(await advised(windows, {}), [{ proxies: ['same-host'] }])
  t.strictSame(await advised(windows, { proxies: ['cloudflare', 'azure-app-service'] }), [
    { proxies: ['cloudflare', 'same-host'] },
  ])

  // Node treats a Unix socket as it does a named pipe.
  const app = await buildUnder(t, windows, { proxies: ['same-host'] })
  const socketPath = join(tempDir(t), 'pipe')
  await app.listen({ path: socketPath })
  t.equal((await request({ socketPath, path: '/ip', headers: xff(`${CLIENT}:4711`) })).body, CLIENT)
  t.strictSame(warnings(app), [])
})

t.test('createResolver reads every usual form of headers, and trusts no other', async (t) => {
  const resolver = createResolver({ trust: 'loopback' })
  const answers = (headers) => {
    const given = { socket: { remoteAddress: LOCAL }, headers }
    return [resolver.ip(given), resolver.info(given).verifiedIp]
  }
  const name = 'X-Forwarded-For'
  for (const headers of [
    new Headers(xff(CLIENT)),
    new Request('http://localhost/', { headers: xff(CLIENT) }).headers,
    new Map([[name, ['10.0.0.5', CLIENT]]]),
    [
      [name, '10.0.0.5'],
      [name, CLIENT],
      ['__proto__', 'x'],
    ],
    { [name]: CLIENT, 'content-length': 0 },
    Object.assign(new (class OwnHeaders {})(), xff(CLIENT)),
  ]) {
    t.strictSame(answers(headers), [CLIENT, CLIENT])
  }
  t.strictSame(answers(new Headers()), [LOCAL, LOCAL])
  for (const headers of [
    `${name}: ${CLIENT}`,
    [name, CLIENT],
    { get: () => CLIENT },
    Object.create({ get: () => CLIENT }),
    Promise.resolve(xff(CLIENT)),
    () => xff(CLIENT),
    new Map([[1, CLIENT]]),
    xff(Buffer.from(CLIENT)),
    xff([{ value: CLIENT }]),
    // Nothing says which of these the proxy wrote.
    { [name]: CLIENT, ...xff('10.0.0.5') },
    { ...xff(FRONT_END), [name]: CLIENT },
  ]) {
    t.strictSame(answers(headers), [null, null])
  }
})

t.test('trustProxy left on draws one warning', async (t) => {
  const app = await buildApp(t, {}, { trustProxy: true })
  await from(app, CLIENT, '/ip')
  t.match(warnings(app), [{ msg: /trustProxy.*override/ }])
  t.equal(warnings(app).length, 1)
  t.strictSame(warnings(await buildApp(t, {}, { trustProxy: false })), [])
  t.strictSame(warnings(await buildApp(t, { override: false }, { trustProxy: LOCAL })), [])
})
