const { once } = require('node:events')
const http = require('node:http')
const http2 = require('node:http2')
const https = require('node:https')
const { buffer } = require('node:stream/consumers')
const { setTimeout: sleep } = require('node:timers/promises')
const tls = require('node:tls')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { request, serve, until } = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { HTTP1, HTTP2, slowClientsBackEnd } = require('../helpers/slow-clients')

const SHORT = { HEADER_TIMEOUT_MS: 500, REQUEST_TIMEOUT_MS: 500, IDLE_TIMEOUT_MS: 500 }
const NEVER = {
  HEADER_TIMEOUT_MS: 3_600_000,
  REQUEST_TIMEOUT_MS: 3_600_000,
  IDLE_TIMEOUT_MS: 3_600_000,
}

async function gateway(t, secure, variables) {
  const backEnd = await serve(t, () => {})
  slowClientsBackEnd(backEnd.server)
  const { cert, certFile, keyFile } = secure ? await certificate(t) : {}
  const files = secure ? { TLS_CERT: certFile, TLS_KEY: keyFile } : {}
  const service = await spawnService(t, {
    GATEWAY_TARGET: backEnd.url,
    RATE_LIMIT: 0,
    METRICS_PORT: 0,
    ...files,
    ...variables,
  })
  const connections = async () =>
    Number(
      /^echoip_open_connections (\d+)/m.exec(
        (await request({ port: service.metricsPort, path: '/metrics' })).body,
      )[1],
    )
  return { ...service, ca: cert, connections }
}

const clientsOf = (secure) => [
  ...Object.entries(HTTP1),
  ...(secure ? Object.entries(HTTP2).map(([name, client]) => [`HTTP/2: ${name}`, client]) : []),
]

t.jobs = 2
for (const secure of [false, true]) {
  t.test(`no state holds a connection for long${secure ? ', over TLS' : ''}`, async (t) => {
    const service = await gateway(t, secure, SHORT)
    const clients = clientsOf(secure).map(([name, start]) => [name, start(service)])
    t.teardown(() => clients.forEach(([, leave]) => leave()))
    await until(async () => (await service.connections()) > 0)
    const closed = await until(async () => (await service.connections()) === 0).catch(() => false)
    // Only to name the ones that are left.
    const holding = []
    for (const [name, leave] of closed ? [] : clients) {
      const before = await service.connections()
      await sleep(200, leave())
      if ((await service.connections()) < before) holding.push(name)
    }
    t.strictSame({ closed, holding }, { closed: true, holding: [] })
    t.equal(service.output.stderr, '')
  })

  t.test(`nor the drain, however long the time-outs${secure ? ', over TLS' : ''}`, async (t) => {
    const service = await gateway(t, secure, {
      ...NEVER,
      DRAIN_DELAY_MS: 300,
      DRAIN_TIMEOUT_MS: 10_000,
    })
    const clients = clientsOf(secure)
    for (const [, start] of clients) t.teardown(start(service))
    // Over TLS, the client that ends its side is closed at once.
    await until(async () => (await service.connections()) >= clients.length - Number(secure))
    service.child.kill('SIGTERM')
    t.match(await service.exited, { code: 0, stderr: /^$/ })
  })
}

t.test('real progress extends a deadline', async (t) => {
  const { port, ca } = await gateway(t, true, {
    HEADER_TIMEOUT_MS: 1500,
    REQUEST_TIMEOUT_MS: 1500,
    IDLE_TIMEOUT_MS: 1500,
  })
  const session = http2.connect(`https://127.0.0.1:${port}`, { ca })
  const asking = tls
    .connect({ host: '127.0.0.1', port, ca })
    .on('error', () => {})
    .resume()
  t.teardown(() => [session, asking].forEach((each) => each.destroy()))
  const [download] = await once(
    https.get({ host: '127.0.0.1', port, ca, path: '/large', agent: false }),
    'response',
  )
  const [reading, paused] = [1, 2].map(() =>
    session.request({ ':path': '/large' }).on('error', () => {}),
  )
  let hasFailed = false
  download.on('error', () => (hasFailed = true))

  // Twice the longest limit.
  for (const end = Date.now() + 6000; Date.now() < end; await sleep(50)) {
    for (const each of [download, reading]) setTimeout(() => each.pause(), 10, each.resume())
    asking.write('GET /ip HTTP/1.1\r\nHost: test\r\n\r\n')
  }
  t.strictSame(
    { hasFailed, reading: reading.closed, paused: paused.closed, asking: asking.closed },
    { hasFailed: false, reading: false, paused: true, asking: false },
  )
  download.destroy()
})

t.test('a paused download does not take an event stream with it', async (t) => {
  const { port, ca } = await gateway(t, true, SHORT)
  const session = http2.connect(`https://127.0.0.1:${port}`, { ca }).on('error', () => {})
  t.teardown(() => session.destroy())
  await once(session, 'connect')
  session.setLocalWindowSize(2 ** 24)
  const [paused, events] = ['/large', '/events'].map((path) =>
    session.request({ ':path': path }).on('error', () => {}),
  )
  events.resume()
  await until(() => paused.closed)
  await sleep(200)
  t.notOk(events.closed)
})

t.test('a drain waits for a client that is slow to read', async (t) => {
  const size = 30_000_000
  const backEnd = await serve(t, (request, response) => response.end(Buffer.alloc(size)))
  const service = await spawnService(t, {
    GATEWAY_TARGET: backEnd.url,
    HEADER_TIMEOUT_MS: 300,
    DRAIN_DELAY_MS: 0,
  })
  const [download] = await once(
    http.get({ host: '127.0.0.1', port: service.port, agent: false }),
    'response',
  )
  service.child.kill('SIGTERM')
  await sleep(1000)
  t.equal((await buffer(download)).length, size)
  t.match(await service.exited, { code: 0 })
})
