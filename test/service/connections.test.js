const { once } = require('node:events')
const { statSync } = require('node:fs')
const http2 = require('node:http2')
const { join } = require('node:path')
const tls = require('node:tls')
const t = require('tap')
const { xff } = require('../helpers/app')
const { certificate } = require('../helpers/certificate')
const {
  bodyOf,
  connect,
  exchange,
  rawGet,
  request,
  requestHttp2,
  serve,
  tempDir,
  until,
} = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { v1, v2 } = require('../helpers/proxy-header')
const { startService, startupFailure } = require('../helpers/service')

const CLIENT = '203.0.113.7'
const closed = (emitter) =>
  new Promise((resolve) => emitter.on('error', () => {}).on('close', resolve))

async function startSecure(t, variables) {
  const { cert: ca, certFile, keyFile } = await certificate(t)
  const { port } = await startService(t, { TLS_CERT: certFile, TLS_KEY: keyFile, ...variables })
  return { port, ca, origin: `https://127.0.0.1:${port}` }
}

/** Sends `first`, then a byte at a time until the server hangs up. */
async function trickle(socket, first) {
  socket.write(first)
  const timer = setInterval(() => socket.write('x'), 20)
  await closed(socket.resume())
  clearInterval(timer)
}

t.test('TLS, with HTTP/2 and HTTP/1.1', async (t) => {
  const { port, ca, origin } = await startSecure(t)
  t.equal((await requestHttp2(origin, { ':path': '/' }, { ca })).body, '127.0.0.1')
  t.equal((await request({ port, ca })).body, '127.0.0.1')
})

t.test('the PROXY protocol', async (t) => {
  const { port } = await startService(t, { PROXY_PROTOCOL: true, TRUSTED_PROXIES: 'loopback' })
  t.equal(bodyOf(await exchange({ port }, v1(CLIENT), rawGet('/'))), CLIENT)
  t.equal(bodyOf(await exchange({ port }, v2('2001:db8::7'), rawGet('/'))), '2001:db8::7')
  t.equal(
    bodyOf(await exchange({ port }, v1('127.0.0.9'), rawGet('/', `X-Real-IP: ${CLIENT}`))),
    '127.0.0.9',
    "headers are the client's own",
  )
  t.equal(await exchange({ port }, rawGet('/')), '')
})

t.test('a Unix socket', async (t) => {
  const SOCKET = join(tempDir(t), 'echo')
  const first = await spawnService(t, { SOCKET })
  t.equal(statSync(SOCKET).mode & 0o777, 0o660)
  t.match(await startupFailure({ SOCKET }), /^ECHOIP_SOCKET: /, 'a socket in use is left alone')
  first.child.kill('SIGKILL')
  await first.exited
  await startService(t, { SOCKET, SOCKET_MODE: '600' })
  t.equal(statSync(SOCKET).mode & 0o777, 0o600, 'a stale one is replaced')
  t.equal((await request({ socketPath: SOCKET, headers: xff(CLIENT) })).body, CLIENT)
})

t.test('the cap on connections', async (t) => {
  const { port, metricsPort } = await startService(t, { MAX_CONNS: 2, METRICS_PORT: 0 })
  const held = [await connect({ port }), await connect({ port })]
  t.equal(await exchange({ port }, rawGet('/')), '')
  t.match(
    (await request({ port: metricsPort, path: '/metrics' })).body,
    'echoip_refusals_total{reason="max-conns"} 1\n',
  )
  for (const socket of held) socket.destroy()
  t.ok(await until(async () => bodyOf(await exchange({ port }, rawGet('/'))) === '127.0.0.1'))
})

// Each time-out is tested with the others too long to be what ended the connection.
const NEVER = {
  HEADER_TIMEOUT_MS: 3_600_000,
  REQUEST_TIMEOUT_MS: 3_600_000,
  IDLE_TIMEOUT_MS: 3_600_000,
}
const SLOW_HEADERS = 'GET / HTTP/1.1\r\nHost: test\r\nX-Slow: '
const SLOW_BODY = 'POST /upload HTTP/1.1\r\nHost: test\r\nContent-Length: 900000\r\n\r\n'

t.test('slow headers are cut off', async (t) => {
  const variables = { ...NEVER, HEADER_TIMEOUT_MS: 300 }
  const { port } = await startService(t, variables)
  const [slow, silent] = [await connect({ port }), await connect({ port })]
  await trickle(slow, SLOW_HEADERS)
  t.match(slow.received, /^HTTP\/1.1 408/)
  await t.resolves(silent.closedWith)

  const secure = await startSecure(t, variables)
  await t.resolves((await connect({ port: secure.port })).closedWith, 'no handshake')
  await t.resolves(
    trickle(tls.connect({ host: '127.0.0.1', ...secure }), SLOW_HEADERS),
    'HTTP/1.1 over TLS',
  )
  await t.resolves(
    closed(http2.connect(secure.origin, secure)),
    'an HTTP/2 session with no request',
  )
})

t.test('a slow body is cut off', async (t) => {
  const backEnd = await serve(t, (request) => request.on('error', () => {}).resume())
  const variables = {
    ...NEVER,
    HEADER_TIMEOUT_MS: 1000,
    REQUEST_TIMEOUT_MS: 1000,
    GATEWAY_TARGET: backEnd.url,
  }
  const socket = await connect({ port: (await startService(t, variables)).port })
  await trickle(socket, SLOW_BODY)
  t.match(socket.received, /^HTTP\/1.1 408/)

  const secure = await startSecure(t, variables)
  const session = http2.connect(secure.origin, secure).on('error', () => {})
  const stream = session.request({ ':method': 'POST', ':path': '/upload' })
  await trickle(stream, 'x')
  t.equal(stream.rstCode, http2.constants.NGHTTP2_CANCEL)
  session.destroy()
})

t.test('idle connections are closed', async (t) => {
  const variables = { ...NEVER, IDLE_TIMEOUT_MS: 200 }
  const { port } = await startService(t, variables)
  t.match(
    await exchange({ port }, 'GET / HTTP/1.1\r\nHost: test\r\n\r\n'),
    /keep-alive[^]*127\.0\.0\.1$/i,
  )

  const secure = await startSecure(t, variables)
  const session = http2.connect(secure.origin, secure)
  await once(session.request({ ':path': '/' }).resume(), 'end')
  const pings = setInterval(() => session.destroyed || session.ping(() => {}), 20)
  await t.resolves(closed(session), 'pings do not keep an HTTP/2 session open')
  clearInterval(pings)
})
