const { once } = require('node:events')
const http = require('node:http')
const http2 = require('node:http2')
const { join } = require('node:path')
const tls = require('node:tls')
const t = require('tap')
const websocket = require('@fastify/websocket')
const WebSocket = require('ws')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, listen, xff } = require('../../helpers/app')
const { certificate } = require('../../helpers/certificate')
const {
  bodyOf,
  connect,
  exchange,
  rawGet,
  request,
  requestHttp2,
  tempDir,
  until,
} = require('../../helpers/network')

const CLIENT = '203.0.113.7'
const forged = xff(['10.0.0.5', CLIENT])

t.test('HTTP/1.1: requests on one connection each get their own client', async (t) => {
  const port = await listen(await buildApp(t, { trust: 'loopback' }))
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
  t.teardown(() => agent.destroy())
  for (const [headers, ip] of [
    [forged, CLIENT],
    [xff('198.51.100.1'), '198.51.100.1'],
    [{}, '127.0.0.1'],
  ]) {
    t.equal((await request({ port, path: '/ip', agent, headers })).body, ip)
  }
})

t.test('HTTP/2, with and without TLS', async (t) => {
  const { cert, key } = await certificate(t)
  for (const [protocol, https] of [
    ['http', undefined],
    ['https', { cert, key }],
  ]) {
    const origin = `${protocol}://127.0.0.1:${await listen(await buildApp(t, { trust: 'loopback' }, { http2: true, https }))}`
    const get = (path) => requestHttp2(origin, { ':path': path, ...forged }, { ca: cert })
    t.has(JSON.parse((await get('/info')).body), { ip: CLIENT, peer: '127.0.0.1', protocol })
    t.equal((await get('/internal')).status, 404)
  }
})

t.test('a Unix socket', async (t) => {
  const directory = tempDir(t)
  async function start(name, options, serverOptions) {
    const socketPath = join(directory, name)
    await (await buildApp(t, options, serverOptions)).listen({ path: socketPath })
    return socketPath
  }
  const info = async (socketPath, headers) =>
    JSON.parse((await request({ socketPath, path: '/info', headers })).body)

  const trusted = await start('trusted', { trust: 'unix' })
  t.hasStrict(await info(trusted, forged), { ip: CLIENT, peer: null, peerTrusted: true })
  t.hasStrict(await info(trusted, {}), { ip: null, reason: 'no-peer' })
  t.equal((await request({ socketPath: trusted, path: '/internal' })).status, 404)
  t.hasStrict(await info(await start('other', { trust: 'any', hops: 1 }), forged), {
    ip: null,
    peerTrusted: false,
  })

  const socket = require('node:net').connect(await start('h2', { trust: 'unix' }, { http2: true }))
  t.equal(
    (
      await requestHttp2(
        'http://test',
        { ':path': '/ip', ...forged },
        { createConnection: () => socket },
      )
    ).body,
    CLIENT,
  )
})

t.test('the address is right when it is first read after a disconnect', async (t) => {
  const { cert, key } = await certificate(t)
  const send = (socket) =>
    socket.on('error', () => {}).write(rawGet('/ip', `X-Forwarded-For: ${CLIENT}`)) && socket
  const CLIENTS = [
    ['HTTP/1.1', {}, async (port) => send(await connect({ port }))],
    [
      'TLS',
      { https: { cert, key } },
      (port) => send(tls.connect({ host: '127.0.0.1', port, ca: cert })),
    ],
    [
      'HTTP/2',
      { http2: true },
      (port) => {
        const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {})
        session.request({ ':path': '/ip', ...xff(CLIENT) }).on('error', () => {})
        return session
      },
    ],
  ]
  for (const [name, serverOptions, open] of CLIENTS) {
    // No logger, since the request log would read the address early.
    const app = bareApp(t, { ...serverOptions, logger: false })
    let arrived, seen
    app.addHook('onRequest', async (request) => {
      arrived = true
      await new Promise((resolve) => (request.raw.stream ?? request.socket).once('close', resolve))
      await new Promise(setImmediate)
      seen = request.clientIpInfo
    })
    await app.register(clientIp, { trust: 'loopback unix' })
    const client = await open(await listen(app))
    await until(() => arrived)
    client.destroy()
    t.has(await until(() => seen), { ip: CLIENT, peer: '127.0.0.1' }, name)
  }
})

t.test('a closed TCP socket is not a Unix socket', async (t) => {
  const resolver = clientIp.createResolver({ trust: 'unix' })
  const server = http.createServer().listen(0, '127.0.0.1')
  t.teardown(() => server.close())
  await once(server, 'listening')
  void exchange({ port: server.address().port }, rawGet('/', 'X-Forwarded-For: 10.0.0.5'))
  const [incoming] = await once(server, 'request')
  await once(incoming.socket.destroy(), 'close')
  t.equal(incoming.socket.remoteAddress, undefined)
  t.hasStrict(resolver.info(incoming), { ip: null, reason: 'no-peer' })
})

for (const plugins of [
  [clientIp, websocket],
  [websocket, clientIp],
]) {
  t.test(`a WebSocket upgrade, with ${plugins[0].name} first`, async (t) => {
    const app = bareApp(t)
    for (const plugin of plugins) {
      await app.register(plugin, plugin === clientIp ? { trust: 'loopback' } : {})
    }
    const greet = (socket, request) => socket.send(String(request.clientIp))
    app.get('/open', { websocket: true }, greet)
    app.get('/inside', { websocket: true, config: { internalOnly: true } }, greet)
    const port = await listen(app)

    for (const [path, ip] of [
      ['/open', CLIENT],
      ['/inside', '10.0.0.5'],
    ]) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, { headers: xff(ip) })
      t.equal(String((await once(socket, 'message'))[0]), ip)
      socket.terminate()
    }

    const upgrade = `GET /inside HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nX-Forwarded-For: ${CLIENT}\r\n\r\n`
    t.match(
      await exchange({ port }, upgrade),
      /^HTTP\/1.1 404/,
      'refused, and closed by the server',
    )
    const accepted = []
    app.server.on('connection', (socket) => accepted.push(socket))
    for (let attempt = 1; attempt <= 20; attempt++) {
      const socket = await connect({ port })
      await until(() => accepted.length === attempt)
      socket.write(upgrade, () => socket.resetAndDestroy())
      await socket.closedWith
    }
    await t.resolves(
      until(() => accepted.every((socket) => socket.closed)),
      'the server lets go of every connection that was reset',
    )
    t.match(await exchange({ port }, upgrade), /^HTTP\/1.1 404/, 'and still refuses')
    await t.rejects(app.injectWS('/inside'), /404/, 'a request without a socket')
  })
}

t.test("padding that makes Node drop the proxy's header gains nothing", async (t) => {
  for (const [maxHeadersCount, padding] of [
    [null, 1100],
    [20, 40],
  ]) {
    const lines = [
      'X-Forwarded-For: 10.0.0.5',
      ...Array(padding).fill('a:'),
      `X-Forwarded-For: ${CLIENT}`,
    ]
    for (const [options, padded] of [
      [{ trust: 'loopback' }, lines],
      [{}, lines.slice(1)],
    ]) {
      const app = await buildApp(t, options)
      app.get('/lean', async (request) => String(clientIp.createResolver(options).ip(request.raw)))
      app.server.maxHeadersCount = maxHeadersCount
      const port = await listen(app)
      // Some Node versions refuse such a request themselves.
      t.match(await exchange({ port }, rawGet('/internal', ...padded)), /^HTTP\/1.1 (404|431)/)
      if (options.trust) {
        t.match(
          bodyOf(await exchange({ port }, rawGet('/lean', ...padded))),
          /^null$|"statusCode":431/,
        )
      }
    }
  }
})
