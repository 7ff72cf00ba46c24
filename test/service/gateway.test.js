const { once } = require('node:events')
const { text } = require('node:stream/consumers')
const { createSecureContext } = require('node:tls')
const t = require('tap')
const { xff } = require('../helpers/app')
const { certificate } = require('../helpers/certificate')
const {
  connect,
  exchange,
  freePort,
  rawGet,
  request,
  requestHttp2,
  serve,
  until,
} = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { startService } = require('../helpers/service')
const { FORGED, forgery } = require('./forgery')

const CLIENT = '203.0.113.7'

async function mirror(t, tls) {
  const seen = []
  const backEnd = await serve(
    t,
    async (request, response) => {
      seen.push({
        method: request.method,
        url: request.url,
        headers: request.headers,
        body: await text(request),
      })
      response.writeHead(Number(request.headers['x-status'] ?? 200)).end('from the back end')
    },
    tls,
  )
  return { ...backEnd, seen }
}

t.test('the back end gets verified values only', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  const headers = {
    ...forgery,
    'x-forwarded-proto': 'https',
    host: 'shop.example',
    'x-own': 'kept',
  }
  t.equal(
    (await request({ port, path: '/', headers })).status,
    403,
    'forwarding headers from a local peer mean an undeclared proxy',
  )

  const proxied = await startService(t, {
    GATEWAY_TARGET: url,
    TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8',
    HEADER: 'x-forwarded-for',
  })
  const answer = await request({
    port: proxied.port,
    path: '/?a=%2F',
    headers: { ...headers, ...xff(`${FORGED}, ${CLIENT}, 10.0.0.2`), connection: 'x-real-ip' },
  })
  t.equal(answer.body, 'from the back end')
  t.equal(seen.length, 1)
  t.has(seen[0], {
    url: '/?a=%2F',
    headers: {
      'x-real-ip': CLIENT,
      'x-forwarded-for': CLIENT,
      'x-forwarded-proto': 'https',
      host: 'shop.example',
      'x-own': 'kept',
    },
  })
  t.notMatch(JSON.stringify(seen), FORGED)
})

t.test('a switch keeps the verified chain', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, {
    GATEWAY_TARGET: url,
    GATEWAY_KEEP_CHAIN: true,
    TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8',
    SECRET_HEADER: 'x-key',
    SECRET: 'hunter2',
  })
  await request({ port, headers: { ...xff(`${FORGED}, ${CLIENT}, 10.0.0.2`), 'x-key': 'hunter2' } })
  t.has(seen[0].headers, {
    'x-forwarded-for': `${CLIENT}, 10.0.0.2, 127.0.0.1`,
    'x-forwarded-proto': 'http',
  })
  t.notMatch(JSON.stringify(seen), 'hunter2')
})

t.test('bodies and statuses pass unchanged; refused requests do not pass', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, {
    GATEWAY_TARGET: url,
    TRUSTED_PROXIES: '127.0.0.1',
    DENY: FORGED,
    RATE_LIMIT: 5,
  })
  const body = `{ "not" json ${'x'.repeat(2_000_000)}`
  for (const type of ['application/json', 'text/plain', undefined]) {
    await request({
      port,
      method: 'POST',
      path: '/form',
      headers: { ...xff(CLIENT), ...(type && { 'content-type': type }) },
      body,
    })
    t.ok(seen.pop()?.body === body, String(type))
  }
  t.equal((await request({ port, headers: { ...xff(CLIENT), 'x-status': 503 } })).status, 503)
  t.equal(seen.splice(0).length, 1, 'no retry')
  t.equal(
    (await request({ port, path: '/ip', headers: xff(CLIENT) })).body,
    CLIENT,
    'the service keeps its own routes',
  )
  const statuses = []
  for (const headers of [xff(CLIENT), xff(FORGED), xff('nonsense'), {}]) {
    statuses.push((await request({ port, headers })).status)
  }
  t.strictSame({ statuses, seen }, { statuses: [429, 403, 403, 403], seen: [] })
})

t.test('a dead back end gives 502, without its address', async (t) => {
  const { port } = await startService(t, { GATEWAY_TARGET: `http://127.0.0.1:${await freePort()}` })
  t.has(await request({ port }), { status: 502, body: 'bad gateway' })
})

t.test('TLS on both sides', async (t) => {
  const tls = await certificate(t)
  const { url, seen } = await mirror(t, tls)
  const variables = { GATEWAY_TARGET: url, TLS_CERT: tls.certFile, TLS_KEY: tls.keyFile }
  const ask = ({ port }) =>
    requestHttp2(
      `https://127.0.0.1:${port}`,
      { ':path': '/', ':authority': 'shop.example' },
      { ca: tls.cert },
    )
  t.equal(
    (await ask(await startService(t, variables))).status,
    502,
    'an unknown certificate is refused',
  )
  t.equal(
    (await ask(await spawnService(t, variables, { NODE_EXTRA_CA_CERTS: tls.certFile }))).status,
    200,
  )
  t.has(seen[0].headers, { host: 'shop.example', 'x-forwarded-proto': 'https' })
})

t.test("headers of the client's leg stay on it", async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  const perLeg = {
    'keep-alive': 'timeout=5',
    'proxy-connection': 'keep-alive',
    te: 'gzip',
    trailer: 'x',
    'http2-settings': 'AA',
    upgrade: 'h2c',
  }
  const lines = Object.entries(perLeg).map(([name, value]) => `${name}: ${value}`)
  t.match(await exchange({ port }, rawGet('/', ...lines)), /^HTTP\/1.1 200/)
  t.strictSame(
    Object.keys(seen.pop().headers).filter((name) => name in perLeg),
    [],
  )

  // Java's HttpClient and `curl --http2` make this offer with every request.
  const socket = await connect({ port })
  for (const body of ['one', 'two']) {
    socket.write(
      `POST / HTTP/1.1\r\nHost: test\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\nContent-Length: 3\r\n\r\n${body}`,
    )
    await until(() => socket.received.endsWith('0\r\n\r\n'))
    t.match(
      [socket.received, seen.pop().body],
      [/^HTTP\/1.1 200/, body],
      'an offer of h2c is passed over',
    )
    socket.received = ''
  }
  socket.destroy()
})

t.test('a target in absolute form goes to the back end, as a path', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  t.match(await exchange({ port }, rawGet('http://elsewhere.invalid/page?a=1')), /^HTTP\/1.1 200/)
  t.equal(seen[0].url, '/page?a=1')
})

t.test('it passes what it does not need to understand', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  for (const path of [
    '/caf%E9',
    '/a/./b',
    '/a/../b',
    '//a',
    '/%',
    '/a?%',
    '/a\\b',
    '/%69p',
    '/a;b?c#d',
    `/${'x'.repeat(5000)}`,
  ]) {
    t.strictSame(
      [(await request({ port, path })).status, seen.pop()?.url],
      [200, path],
      path.slice(0, 20),
    )
  }
  for (const [method, type] of [
    ['POST', 'text'],
    ['PUT', ''],
    ['PROPFIND', 'a/b; ='],
    ['DELETE', 'application/json'],
  ]) {
    await request({
      port,
      method,
      path: '/metrics',
      headers: { 'content-type': type, 'content-length': 1 },
      body: '{',
    })
    t.has(seen.pop(), { method, body: '{', headers: { 'content-type': type } })
  }
  t.strictSame(
    [
      (await request({ port, method: 'TRACE' })).status,
      (await request({ port, method: 'OPTIONS', path: '*' })).status,
      seen,
    ],
    [404, 400, []],
  )
  await exchange({ port }, rawGet('/', 'Content-Length: 4'), 'body')
  t.hasStrict(
    seen,
    [{ body: '', headers: { 'content-length': undefined } }],
    'but not the body of a GET',
  )
})

t.test("SNI is the target's name, for WebSockets too", async (t) => {
  const [byName, otherwise] = [
    await certificate(t, { type: 2, value: 'localhost' }),
    await certificate(t),
  ]
  const names = []
  const SNICallback = (name, callback) =>
    callback(
      null,
      names.push(name) && name === 'localhost' ? createSecureContext(byName) : undefined,
    )
  const backEnd = await mirror(t, { ...otherwise, SNICallback })
  for (const [host, { certFile }, expected] of [
    ['localhost', byName, ['localhost']],
    ['127.0.0.1', otherwise, []],
  ]) {
    const { port } = await spawnService(
      t,
      { GATEWAY_TARGET: `https://${host}:${backEnd.port}` },
      { NODE_EXTRA_CA_CERTS: certFile },
    )
    for (const headers of [{ connection: 'upgrade', upgrade: 'websocket' }, {}]) {
      t.equal((await request({ port, headers: { host: 'shop.example', ...headers } })).status, 200)
    }
    t.strictSame([...new Set(names.splice(0))], expected)
  }
})

t.test(
  'a slow back end gives 504, and one that stops in mid-answer a cut; both are logged',
  async (t) => {
    const open = new Set()
    const { url } = await serve(
      t,
      ({ url }, response) =>
        open.add(response.once('close', () => open.delete(response))) &&
        url === '/part' &&
        response.write('part'),
    )
    const service = await startService(t, {
      GATEWAY_TARGET: url,
      HEADER_TIMEOUT_MS: 400,
      REQUEST_TIMEOUT_MS: 400,
      IDLE_TIMEOUT_MS: 400,
    })
    const [silent] = await Promise.all([
      request({ port: service.port }),
      t.rejects(request({ port: service.port, path: '/part' })),
    ])
    t.has(silent, { status: 504, body: 'gateway timeout' })
    t.ok(
      await until(
        () =>
          open.size === 0 &&
          service.logs().filter(({ msg }) => msg === 'the back end timed out').length === 2,
      ),
    )
  },
)

t.test('after an offer of h2c, a connection closes if a request may have been lost', async (t) => {
  const backEnd = await serve(t, (request, response) =>
    request.resume().on('end', () => response.end('ok')),
  )
  const { port } = await startService(t, { GATEWAY_TARGET: backEnd.url })
  const offer = (framing) =>
    `POST / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n${framing}\r\n\r\n`

  const socket = await connect({ port })
  socket.write(offer('Content-Length: 3'))
  await once(backEnd.server, 'connection')
  socket.write(`oneGET /lost HTTP/1.1\r\nHost: a\r\n\r\n`)
  t.match(await socket.closedWith, /^HTTP\/1.1 200[^]*ok$/, 'it came with the body')
  const chunked = await exchange({ port }, offer('Transfer-Encoding: chunked'), '0\r\n\r\n')
  t.match(chunked, /^HTTP\/1.1 200[^]*connection: close/i)
})
