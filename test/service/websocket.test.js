const { once } = require('node:events')
const t = require('tap')
const { WebSocket, WebSocketServer } = require('ws')
const { xff } = require('../helpers/app')
const { certificate } = require('../helpers/certificate')
const { connect, exchange, freePort, request, serve, until } = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { startService } = require('../helpers/service')
const { FORGED, forgery } = require('./forgery')

const CLIENT = '203.0.113.7'
const UNMASKED_FRAME = Buffer.from([0x81, 0x01, 0x61])

const handshake = (path, ...lines) =>
  [
    `GET ${path} HTTP/1.1`,
    'Host: test',
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${'A'.repeat(22)}==`,
    ...lines,
    '',
    '',
  ].join('\r\n')

/** Greets with the handshake's headers, then echoes. It refuses `/private`. */
async function backEnd(t, tls) {
  const { url, server } = await serve(t, (request, response) => response.end('plain'), tls)
  const sockets = new WebSocketServer({
    server,
    verifyClient: ({ req }, answer) => answer(req.url !== '/private', 401),
    handleProtocols: (offered) => [...offered].at(-1),
  })
  sockets.on('connection', (socket, { headers }) =>
    socket
      .on('error', () => {})
      .on('message', (data) => socket.send(data))
      .send(JSON.stringify(headers)),
  )
  return { url, clients: sockets.clients }
}

const nextMessage = async (socket) => String((await once(socket, 'message'))[0])

t.test('the back end gets verified values, and has the last word on the handshake', async (t) => {
  const { url, clients } = await backEnd(t)
  const { port } = await startService(t, {
    GATEWAY_TARGET: url,
    TRUSTED_PROXIES: '127.0.0.1',
    HEADER: 'x-forwarded-for',
    DENY: FORGED,
  })
  const open = (path, headers) =>
    new WebSocket(`ws://127.0.0.1:${port}${path}`, ['first', 'last'], { headers })

  const socket = open('/live', { ...forgery, ...xff(`${FORGED}, ${CLIENT}`) })
  const received = await nextMessage(socket)
  t.has(JSON.parse(received), {
    'x-real-ip': CLIENT,
    'x-forwarded-for': CLIENT,
    host: `127.0.0.1:${port}`,
  })
  t.notMatch(received, FORGED)
  t.equal(socket.protocol, 'last')
  socket.send('x'.repeat(1_000_000))
  t.equal((await nextMessage(socket)).length, 1_000_000)
  socket.terminate()
  await until(() => clients.size === 0)

  await t.rejects(once(open('/live', xff(FORGED)), 'open'), /403/)
  await t.rejects(once(open('/private', xff(CLIENT)), 'open'), /401/)
})

t.test('TLS on both sides', async (t) => {
  const tls = await certificate(t)
  const variables = {
    GATEWAY_TARGET: (await backEnd(t, tls)).url,
    TLS_CERT: tls.certFile,
    TLS_KEY: tls.keyFile,
  }
  const open = ({ port }) => new WebSocket(`wss://127.0.0.1:${port}/`, { ca: tls.cert })
  await t.rejects(
    once(open(await startService(t, variables)), 'open'),
    /502/,
    'an unknown certificate is refused',
  )
  t.has(
    JSON.parse(
      await nextMessage(
        open(await spawnService(t, variables, { NODE_EXTRA_CA_CERTS: tls.certFile })).on(
          'error',
          () => {},
        ),
      ),
    ),
    { 'x-forwarded-proto': 'https' },
  )
})

t.test('a back end that is dead or silent', async (t) => {
  const silent = await serve(t, () => {})
  const odd = await serve(t, ({ socket }) => socket.end('HTTP/1.1 999 Odd\r\n\r\n'))
  for (const [target, expected] of [
    [odd.url, /^HTTP\/1.1 502/],
    [`http://127.0.0.1:${await freePort()}`, /^HTTP\/1.1 502[^]*bad gateway$/],
    [silent.url, /^HTTP\/1.1 504[^]*gateway timeout$/],
  ]) {
    const { port } = await startService(t, {
      GATEWAY_TARGET: target,
      HEADER_TIMEOUT_MS: 500,
      REQUEST_TIMEOUT_MS: 500,
    })
    t.match(await exchange({ port }, handshake('/')), expected)
  }
})

t.test('odd handshakes neither stop the service nor hold a connection', async (t) => {
  const { url, clients } = await backEnd(t)
  const service = await spawnService(t, {
    GATEWAY_TARGET: url,
    DENY: '127.0.0.9',
    METRICS_PORT: 0,
    DRAIN_DELAY_MS: 0,
  })
  const { port, metricsPort } = service
  for (const odd of [
    handshake('/', 'Trailer: x'),
    handshake('/#fragment'),
    handshake('/', 'Content-Length: 0'),
  ]) {
    t.match(await exchange({ port }, odd, UNMASKED_FRAME), /^HTTP\/1.1 101/)
  }
  for (const [localAddress, status] of [
    ['127.0.0.1', 200],
    ['127.0.0.9', 403],
  ]) {
    const socket = await connect({ port, localAddress })
    socket.write(`GET / HTTP/1.1\r\nHost: test\r\n\r\n${handshake('/')}`)
    t.ok(
      await until(() => socket.received.split(`HTTP/1.1 ${status}`).length === 3),
      'behind another request, it is an ordinary one',
    )
  }
  await until(() => clients.size === 0)
  await until(async () =>
    (await request({ port: metricsPort, path: '/metrics' })).body.includes(
      'echoip_inflight_requests 0\n',
    ),
  )
  service.child.kill()
  t.equal((await service.exited).code, 0)
})

t.test('a 101 with a length and a file name', async (t) => {
  const head =
    'HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\nContent-Length: 5\r\nContent-Disposition: a; filename="€"\r\n\r\n'
  const { port } = await startService(t, {
    GATEWAY_TARGET: (await serve(t, ({ socket }) => socket.end(head))).url,
  })
  const answer = await exchange({ port }, handshake('/'))
  t.match(answer, /^HTTP\/1.1 101/)
  t.match(answer, 'content-disposition: a; filename="€"\r\n', 'its bytes pass as they are')
  t.notMatch(answer, 'content-length')
})

t.test(
  'a handshake that waits for the back end ends with its client, or with the drain',
  async (t) => {
    const waiting = []
    const { url } = await serve(t, ({ socket }) => waiting.push(socket))
    const service = await spawnService(t, {
      GATEWAY_TARGET: url,
      DRAIN_DELAY_MS: 0,
      REQUEST_TIMEOUT_MS: 600_000,
    })
    const leaving = await connect({ port: service.port })
    leaving.write(handshake('/'))
    await until(() => waiting.length === 1)
    leaving.end()
    await until(() => waiting[0].destroyed)

    const staying = exchange({ port: service.port }, handshake('/'))
    await until(() => waiting.length === 2)
    service.child.kill()
    t.strictSame([await staying, (await service.exited).code], ['', 0])
  },
)

t.test('a reset during a handshake, refused or waiting, is no uncaught error', async (t) => {
  const waiting = []
  const { url } = await serve(t, ({ socket }) => waiting.push(socket))
  const { port } = await startService(t, { GATEWAY_TARGET: url, DENY: '127.0.0.9' })
  const refused = await connect({ port, localAddress: '127.0.0.9' })
  refused.write(handshake('/'), () => refused.resetAndDestroy())

  const admitted = await connect({ port })
  admitted.write(handshake('/'))
  await until(() => waiting.length === 1)
  admitted.resetAndDestroy()
  await t.resolves(
    until(() => waiting[0].destroyed),
    'the back end is let go',
  )
  t.match(await exchange({ port, localAddress: '127.0.0.9' }, handshake('/')), /^HTTP\/1.1 403/)
})

t.test('bytes behind a refused handshake never reach the back end', async (t) => {
  const paths = []
  const { url } = await serve(t, (request, response) =>
    response.end(String(paths.push(request.url))),
  )
  const { port } = await startService(t, { GATEWAY_TARGET: url })
  const smuggled = `GET /smuggled HTTP/1.1\r\nHost: test\r\nX-Real-IP: ${FORGED}\r\n\r\n`
  for (const lines of [[], [`Content-Length: ${smuggled.length}`]]) {
    t.match(await exchange({ port }, handshake('/', ...lines), smuggled), /^HTTP\/1.1 200/)
  }
  t.strictSame(paths, ['/', '/'])
})

t.test('an open WebSocket does not hold up the drain', async (t) => {
  const service = await spawnService(t, {
    GATEWAY_TARGET: (await backEnd(t)).url,
    DRAIN_DELAY_MS: 0,
  })
  const socket = new WebSocket(`ws://127.0.0.1:${service.port}/`)
  await nextMessage(socket)
  service.child.kill()
  await once(socket, 'close')
  t.equal((await service.exited).code, 0)
})
