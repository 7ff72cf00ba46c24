const { once } = require('node:events')
const { text } = require('node:stream/consumers')
const t = require('tap')
const { WebSocket, WebSocketServer } = require('ws')
const { xff } = require('../helpers/app')
const { certificate } = require('../helpers/certificate')
const { freePort, request, requestHttp2, serve } = require('../helpers/network')
const { startService } = require('../helpers/programs')

const CLIENT = '203.0.113.7'
const FORGED = '198.51.100.66'
const FORGED_NAMES = [
  'x-real-ip', 'x_real_ip', 'x_forwarded_for', 'forwarded', 'x-forwarded-host', 'x-forwarded-port', 'x-original-forwarded-for', 'client-ip',
  ...require('../../dist/lib/resolve/headers').KNOWN_CLIENT_HEADERS,
]
const forgery = Object.fromEntries(FORGED_NAMES.map((name) => [name, FORGED]))

async function mirror (t, tls) {
  const seen = []
  const backEnd = await serve(t, async (request, response) => {
    seen.push({ method: request.method, url: request.url, headers: request.headers, body: await text(request) })
    response.writeHead(Number(request.headers['x-status'] ?? 200)).end('from the back end')
  }, tls)
  return { ...backEnd, seen }
}

t.test('the back end gets verified values only', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  const headers = { ...forgery, 'x-forwarded-proto': 'https', host: 'shop.example', 'x-own': 'kept' }
  t.equal((await request({ port, path: '/', headers })).status, 403, 'forwarding headers from a local peer mean an undeclared proxy')

  const proxied = await startService(t, { GATEWAY_TARGET: url, TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8', HEADER: 'x-forwarded-for' })
  const answer = await request({ port: proxied.port, path: '/?a=%2F', headers: { ...headers, ...xff(`${FORGED}, ${CLIENT}, 10.0.0.2`), connection: 'x-real-ip' } })
  t.equal(answer.body, 'from the back end')
  t.equal(seen.length, 1)
  t.has(seen[0], { url: '/?a=%2F', headers: { 'x-real-ip': CLIENT, 'x-forwarded-for': CLIENT, 'x-forwarded-proto': 'https', host: 'shop.example', 'x-own': 'kept' } })
  t.notMatch(JSON.stringify(seen), FORGED)
})

t.test('a switch keeps the verified chain', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url, GATEWAY_KEEP_CHAIN: true, TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8', SECRET_HEADER: 'x-key', SECRET: 'hunter2' })
  await request({ port, headers: { ...xff(`${FORGED}, ${CLIENT}, 10.0.0.2`), 'x-key': 'hunter2' } })
  t.has(seen[0].headers, { 'x-forwarded-for': `${CLIENT}, 10.0.0.2, 127.0.0.1`, 'x-forwarded-proto': 'http' })
  t.notMatch(JSON.stringify(seen), 'hunter2')
})

t.test('bodies and statuses pass unchanged; refused requests do not pass', async (t) => {
  const { url, seen } = await mirror(t)
  const { port } = await startService(t, { GATEWAY_TARGET: url, TRUSTED_PROXIES: '127.0.0.1', DENY: FORGED, RATE_LIMIT: 5 })
  const body = `{ "not" json ${'x'.repeat(2_000_000)}`
  for (const type of ['application/json', 'text/plain', undefined]) {
    await request({ port, method: 'POST', path: '/form', headers: type && { 'content-type': type }, body })
    t.ok(seen.pop()?.body === body, String(type))
  }
  t.equal((await request({ port, headers: { 'x-status': 503 } })).status, 503)
  t.equal(seen.splice(0).length, 1, 'no retry')
  t.equal((await request({ port, path: '/ip' })).body, '127.0.0.1', 'the service keeps its own routes')
  const statuses = []
  for (const headers of [{}, xff(FORGED), xff('nonsense')]) statuses.push((await request({ port, headers })).status)
  t.strictSame({ statuses, seen }, { statuses: [429, 403, 403], seen: [] })
})

t.test('a dead back end gives 502, without its address', async (t) => {
  const { port } = await startService(t, { GATEWAY_TARGET: `http://127.0.0.1:${await freePort()}` })
  t.has(await request({ port }), { status: 502, body: 'bad gateway' })
})

t.test('TLS on both sides', async (t) => {
  const tls = await certificate(t)
  const { url, seen } = await mirror(t, tls)
  const variables = { GATEWAY_TARGET: url, TLS_CERT: tls.certFile, TLS_KEY: tls.keyFile }
  const ask = ({ port }) => requestHttp2(`https://127.0.0.1:${port}`, { ':path': '/', ':authority': 'shop.example' }, { ca: tls.cert })
  t.equal((await ask(await startService(t, variables))).status, 502, 'an unknown certificate is refused')
  t.equal((await ask(await startService(t, variables, { NODE_EXTRA_CA_CERTS: tls.certFile }))).status, 200)
  t.has(seen[0].headers, { host: 'shop.example', 'x-forwarded-proto': 'https' })
})

t.test('WebSockets', async (t) => {
  const { url, server } = await mirror(t)
  new WebSocketServer({ server }).on('connection', (socket, { headers }) => socket.send(JSON.stringify(headers)))
  const { port } = await startService(t, { GATEWAY_TARGET: url, TRUSTED_PROXIES: '127.0.0.1', HEADER: 'x-forwarded-for', DENY: FORGED })
  const open = (headers) => new WebSocket(`ws://127.0.0.1:${port}/live`, { headers })

  const socket = open({ ...forgery, ...xff(CLIENT) })
  const received = String(await once(socket, 'message').then(([message]) => message))
  socket.close()
  t.has(JSON.parse(received), { 'x-real-ip': CLIENT, 'x-forwarded-for': CLIENT, host: `127.0.0.1:${port}` })
  t.notMatch(received, FORGED)
  await t.rejects(once(open(xff(FORGED)), 'open'), /403/)
})
