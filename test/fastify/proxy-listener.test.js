const { createHash } = require('node:crypto')
const dns = require('node:dns')
const { once } = require('node:events')
const net = require('node:net')
const { join } = require('node:path')
const { Duplex } = require('node:stream')
const { setTimeout: sleep } = require('node:timers/promises')
const tls = require('node:tls')
const t = require('tap')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, listen } = require('../helpers/app')
const { certificate } = require('../helpers/certificate')
const {
  bodyOf,
  connect,
  exchange,
  rawGet,
  request,
  requestHttp2,
  tempDir,
  until,
} = require('../helpers/network')
const { tlv, v1, v2, v2Frame } = require('../helpers/proxy-header')

const CLIENT = '203.0.113.7'
const fromLoopback = { proxyProtocol: { trust: 'loopback' } }
const drops = (app) =>
  app.logs.filter(({ msg }) => msg.startsWith('connection dropped')).map(({ problem }) => problem)

/** Sends the header in the same packet as the first bytes of the protocol above it, as load balancers do. */
function streamAfter(header, port) {
  const socket = net.connect(port, '127.0.0.1')
  let prefix = Buffer.from(header)
  const stream = new Duplex({
    read() {},
    write(chunk, _encoding, done) {
      socket.write(Buffer.concat([prefix, chunk]), done)
      prefix = Buffer.alloc(0)
    },
    final: (done) => socket.end(done),
    destroy: (_error, done) => socket.destroy() && done(),
  })
  socket
    .on('data', (chunk) => stream.push(chunk))
    .on('close', () => stream.push(null))
    .on('error', () => {})
  return stream
}

t.test('ahead of HTTP, TLS and HTTP/2', async (t) => {
  const { cert, key } = await certificate(t)
  for (const secure of [false, true]) {
    for (const http2 of [false, true]) {
      const port = await listen(
        await buildApp(t, fromLoopback, { http2, https: secure ? { cert, key } : undefined }),
      )
      for (const [version, header] of [
        [1, v1(CLIENT)],
        [2, v2(CLIENT, { checksum: true })],
      ]) {
        const createConnection = () => {
          const socket = streamAfter(header, port)
          return secure
            ? tls.connect({
                socket,
                host: '127.0.0.1',
                ca: cert,
                ALPNProtocols: [http2 ? 'h2' : 'http/1.1'],
              })
            : socket
        }
        const { body } = http2
          ? await requestHttp2('http://test', { ':path': '/info' }, { createConnection })
          : await request({ path: '/info', agent: undefined, createConnection })
        t.hasStrict(
          JSON.parse(body),
          {
            ip: CLIENT,
            peer: CLIENT,
            status: 'direct',
            protocol: secure ? 'https' : 'http',
            proxyProtocol: { version, sender: '127.0.0.1' },
          },
          `v${version}, TLS ${secure}, HTTP/2 ${http2}`,
        )
      }
    }
  }
})

t.test('the source becomes the peer for the walk', async (t) => {
  const port = await listen(await buildApp(t, { ...fromLoopback, trust: 'loopback 192.0.2.9' }))
  const ip = async (source) =>
    bodyOf(await exchange({ port }, v1(source), rawGet('/ip', 'X-Forwarded-For: 10.0.0.5')))
  t.equal(await ip('192.0.2.9'), '10.0.0.5')
  t.equal(await ip(CLIENT), CLIENT)
  t.equal(await ip('0.0.0.0'), 'The client address is unknown')
})

t.test('a header in fragments, then pipelined requests and a large body', async (t) => {
  const app = await buildApp(t, fromLoopback)
  app.post(
    '/hash',
    async ({ body, clientIpInfo }) =>
      `${clientIpInfo.proxyProtocol.tlvs[0].value} ${createHash('sha1').update(body).digest('hex')}`,
  )
  const port = await listen(app)
  const header = v2(CLIENT, { tlvs: [tlv(2, 'shop')] })
  const body = Array.from({ length: 100_000 }, (_, index) => index).join()
  const requests = `POST /hash HTTP/1.1\r\nHost: a\r\nContent-Type: text/plain\r\nContent-Length: ${body.length}\r\n\r\n${body}${rawGet('/ip')}`
  const expected = new RegExp(
    `shop ${createHash('sha1').update(body).digest('hex')}HTTP.*${CLIENT}$`,
    's',
  )

  t.match(await exchange({ port }, header, requests), expected)
  const socket = await connect({ port })
  for (const byte of header) await sleep(1, socket.write(Buffer.from([byte])))
  socket.write(requests)
  t.match(await socket.closedWith, expected)
})

t.test('LOCAL is the sender itself; UNKNOWN and UNSPEC are not internal', async (t) => {
  const port = await listen(await buildApp(t, fromLoopback))
  for (const [header, status] of [
    [v2Frame(0x20, 0x11, Buffer.alloc(84, 7)), 200],
    ['PROXY UNKNOWN\r\n', 404],
    [v2Frame(0x21, 0), 404],
  ]) {
    t.equal(bodyOf(await exchange({ port }, header, rawGet('/ip'))), '127.0.0.1')
    t.match(await exchange({ port }, header, rawGet('/internal')), `HTTP/1.1 ${status}`)
  }
})

t.test('a header is only claimed when the sender does not know the source', async (t) => {
  const port = await listen(await buildApp(t, { ...fromLoopback, trust: 'loopback' }))
  const infoAfter = async (header) =>
    JSON.parse(
      bodyOf(await exchange({ port }, header, rawGet('/info', `X-Forwarded-For: ${CLIENT}`))),
    )
  for (const header of ['PROXY UNKNOWN\r\n', v2Frame(0x21, 0)]) {
    t.hasStrict(await infoAfter(header), {
      ip: CLIENT,
      verifiedIp: null,
      status: 'claimed',
      reason: 'unknown-source',
    })
  }
  t.hasStrict(await infoAfter(v1('127.0.0.2')), { verifiedIp: CLIENT, status: 'forwarded' })
})

t.test('exactly one header', async (t) => {
  const port = await listen(await buildApp(t, fromLoopback))
  for (const second of [v1('10.0.0.5'), v2('10.0.0.5')]) {
    t.match(await exchange({ port }, v2(CLIENT), second, rawGet('/internal')), /^HTTP\/1.1 400/)
  }
})

t.test('a trusted sender must send a header, and nobody else may', async (t) => {
  const strict = await buildApp(t, {
    proxyProtocol: { trust: 'senders', others: 'drop' },
    ranges: { senders: '192.0.2.1' },
  })
  const port = await listen(strict)
  for (let attempt = 0; attempt < 3; attempt++) {
    t.equal(await exchange({ port }, v1(CLIENT), rawGet('/ip')), '')
  }
  strict.ipRanges.set('senders', 'loopback')
  t.equal(await exchange({ port }, rawGet('/ip')), '')
  t.equal(bodyOf(await exchange({ port }, v1(CLIENT), rawGet('/ip'))), CLIENT)
  t.strictSame(drops(strict), [
    'its sender is not in proxyProtocol.trust',
    'it did not start with a PROXY header',
  ])
  t.equal((await strict.inject('/ip')).body, '127.0.0.1', 'inject needs no header')

  const mixed = {
    port: await listen(
      await buildApp(t, { proxyProtocol: { trust: '192.0.2.1', others: 'direct' } }),
    ),
  }
  t.equal(bodyOf(await exchange(mixed, rawGet('/ip'))), '127.0.0.1')
  t.match(await exchange(mixed, v1(CLIENT), rawGet('/ip')), /^HTTP\/1.1 400/)
})

t.test('over a Unix socket', async (t) => {
  const path = join(tempDir(t), 'app')
  await (await buildApp(t, { proxyProtocol: { trust: 'unix' } })).listen({ path })
  t.equal(bodyOf(await exchange({ path }, v2(CLIENT), rawGet('/ip'))), CLIENT)
})

t.test('silent, slow and broken connections are dropped, and the listener goes on', async (t) => {
  const app = await buildApp(t, { proxyProtocol: { trust: 'loopback', timeout: 200 } })
  const port = await listen(app)
  const [silent, slow, reset, halfClosed, served] = await Promise.all(
    Array.from({ length: 5 }, () => connect({ port })),
  )
  served.write(v1(CLIENT))
  slow.write(v2Frame(0x21, 0x11, Buffer.alloc(60_000)).subarray(0, 16))
  const trickle = setInterval(() => slow.write('x'), 20)
  reset.write('PROXY T', () => reset.resetAndDestroy())
  halfClosed.end('PROXY')
  t.strictSame(
    await Promise.all([silent, slow, reset, halfClosed].map((socket) => socket.closedWith)),
    ['', '', '', ''],
  )
  clearInterval(trickle)
  t.strictSame(drops(app), ['no complete header came in time'])
  await sleep(50)
  served.write(rawGet('/ip'))
  t.equal(bodyOf(await served.closedWith), CLIENT, 'the deadline ends with the header')
})

t.test('waiting connections do not hold up close', async (t) => {
  const app = await buildApp(t, { proxyProtocol: { trust: 'loopback', timeout: 2 ** 31 - 1 } })
  const waiting = await connect({ port: await listen(app) })
  await until(
    () => new Promise((resolve) => app.server.getConnections((_error, count) => resolve(count))),
  )
  await app.close()
  t.equal(await waiting.closedWith, '')
})

t.test(
  "Fastify's second server for localhost bypasses the decoder, and fails closed",
  async (t) => {
    const probe = net.createServer().listen(0, '::1')
    if (
      !(await once(probe, 'listening').then(
        () => probe.close(),
        () => false,
      ))
    ) {
      return t.pass('no IPv6 loopback', { skip: true })
    }
    const { lookup } = dns
    const both = [
      { address: '127.0.0.1', family: 4 },
      { address: '::1', family: 6 },
    ]
    t.capture(dns, 'lookup', (host, options, done) =>
      host === 'localhost' && done ? done(null, both) : lookup(host, options, done),
    )
    const app = await buildApp(t, { ...fromLoopback, onUnresolved: 'peer' })
    await app.listen({ host: 'localhost', port: 0 })
    const second = app.addresses().find(({ address }) => address !== app.server.address().address)
    t.match(
      await exchange({ host: second.address, port: second.port }, rawGet('/ip')),
      /^HTTP\/1.1 400/,
    )
    t.ok(app.logs.some(({ reason }) => reason === 'proxy-header-missing'))
  },
)

t.test('one server has one decoder', async (t) => {
  const scoped = async (scope) => scope.register(clientIp, { ...fromLoopback, echo: false })
  await t.rejects(bareApp(t).register(scoped).register(scoped).ready(), {
    code: 'FST_CLIENT_IP_ALREADY_REGISTERED',
  })
})
