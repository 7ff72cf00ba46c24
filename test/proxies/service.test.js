const { once } = require('node:events')
const http2 = require('node:http2')
const net = require('node:net')
const { pipeline } = require('node:stream')
const tls = require('node:tls')
const { Redis } = require('ioredis')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { freePort, request, serve, until } = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { PATIENTLY } = require('../helpers/service')
const { FORGERIES, INSIDE, OUTSIDE } = require('./clients')
const { FORWARD_AUTH_FILES } = require('./forward-auth')
const { startProxy, startRedis } = require('./servers')

for (const file of FORWARD_AUTH_FILES) {
  t.test(`forward auth through ${file}`, async (t) => {
    const backEnd = await serve(t, ({ method, headers }, response) =>
      response.end(`${method} ${headers['x-real-ip']}`),
    )
    const service = await spawnService(t, { TRUSTED_PROXIES: '127.0.0.1', ALLOW: INSIDE })
    const port = await startProxy(t, file, { app: backEnd.port, service: service.port })
    t.equal(
      (await request({ port, localAddress: INSIDE, headers: { 'x-real-ip': OUTSIDE } })).body,
      `GET ${INSIDE}`,
    )
    t.equal(
      (
        await request({
          port,
          localAddress: INSIDE,
          method: 'POST',
          path: '/form?a=1',
          body: 'text',
        })
      ).body,
      `POST ${INSIDE}`,
    )
    for (const [name, headers] of Object.entries({ honest: {}, ...FORGERIES })) {
      t.equal((await request({ port, localAddress: OUTSIDE, headers })).status, 403, name)
    }
  })
}

const count = (service, text) => service.logs().filter(({ msg }) => msg.startsWith(text)).length

async function statuses(localAddress, services) {
  const answers = []
  for (const { port } of services) answers.push((await request({ port, localAddress })).status)
  return answers
}

t.test('two instances share a limit through Redis, and outlive it', async (t) => {
  const redisPort = await freePort()
  const redis = await startRedis(t, redisPort)
  const variables = { RATE_LIMIT: 3, REDIS_URL: `redis://127.0.0.1:${redisPort}${PATIENTLY}` }
  const [one, two] = [await spawnService(t, variables), await spawnService(t, variables)]
  t.strictSame(await statuses(OUTSIDE, [one, two, one, two, one]), [200, 200, 200, 429, 429])
  t.strictSame(await statuses(INSIDE, [two]), [200])

  redis.child.kill('SIGKILL')
  await until(() => count(one, 'Redis is unreachable') > 0)
  t.strictSame(await statuses(OUTSIDE, [one, two]), [429, 429], 'what was used stays used')
  t.strictSame(
    await statuses('127.0.3.1', [one, one, one, one, two]),
    [200, 200, 200, 429, 200],
    'each instance counts for itself',
  )
  const late = await spawnService(t, variables)
  t.strictSame(await statuses(OUTSIDE, [late]), [200], 'it starts without Redis')

  await startRedis(t, redisPort)
  await until(
    () => count(one, 'Redis is connected') === 2 && count(late, 'Redis is connected') === 1,
  )
  t.strictSame(
    await statuses('127.0.3.2', [one, late, one, late]),
    [200, 200, 200, 429],
    'the limit is shared again',
  )
  t.strictSame(await statuses('127.0.3.1', [one]), [429], 'and an empty Redis resets nobody')
  t.equal(count(one, 'Redis is unreachable'), 1, 'one warning for one outage')
})

for (const [name, harm, heal] of [
  ['READONLY', (deadPort) => ['replicaof', '127.0.0.1', deadPort], ['replicaof', 'no', 'one']],
  ['OOM', () => ['config', 'set', 'maxmemory', 1], ['config', 'set', 'maxmemory', 0]],
  [
    'NOPERM',
    () => ['acl', 'setuser', 'default', '-@scripting'],
    ['acl', 'setuser', 'default', '+@all'],
  ],
]) {
  t.test(`a Redis that answers ${name} does not turn the limit off`, async (t) => {
    const redisPort = await freePort()
    await startRedis(t, redisPort)
    const admin = new Redis(redisPort, '127.0.0.1')
    t.teardown(() => admin.disconnect())
    const variables = { RATE_LIMIT: 2, REDIS_URL: `redis://127.0.0.1:${redisPort}${PATIENTLY}` }
    const service = await spawnService(t, variables)
    const metrics = async () => (await request({ port: service.port, path: '/metrics' })).body

    await admin.call(...harm(await freePort()))
    t.strictSame(await statuses(OUTSIDE, [service, service, service]), [200, 200, 429])
    t.match(await metrics(), /^echoip_redis_up 0$[^]*^echoip_rate_limit_fallbacks_total 3$/m)
    const late = await spawnService(t, variables)
    t.equal(count(late, 'Redis is connected'), 0, 'it never says that the limit is shared')

    await admin.call(...heal)
    await until(
      () => count(service, 'Redis is connected') === 2 && count(late, 'Redis is connected') === 1,
    )
    t.strictSame(await statuses(INSIDE, [service, late, service]), [200, 200, 429])
    t.match(await metrics(), 'echoip_redis_up 1')
    t.match(
      [
        service.logs().filter(({ level }) => level === 40).length,
        service.logs().find(({ level }) => level === 40),
      ],
      [1, { problem: name }],
    )
  })
}

t.test('rediss:// sends SNI', async (t) => {
  const [redisPort, port] = [await freePort(), await freePort()]
  await startRedis(t, redisPort)
  const named = await certificate(t, { type: 2, value: 'localhost' })
  // As a hosted Redis does, it has a certificate only for those who name it.
  const front = tls
    .createServer(
      { SNICallback: (name, callback) => callback(null, tls.createSecureContext(named)) },
      (socket) => {
        pipeline(socket, net.connect(redisPort, '127.0.0.1'), socket, () => {})
      },
    )
    .listen(port, '127.0.0.1')
  t.teardown(() => front.close())
  t.equal(
    count(
      await spawnService(
        t,
        { REDIS_URL: `rediss://localhost:${port}${PATIENTLY}` },
        { NODE_EXTRA_CA_CERTS: named.certFile },
      ),
      'Redis is connected',
    ),
    1,
  )
})

t.test('a Redis that hangs counts as gone', async (t) => {
  const redisPort = await freePort()
  const redis = await startRedis(t, redisPort)
  const service = await spawnService(t, { REDIS_URL: `redis://127.0.0.1:${redisPort}` })
  redis.child.kill('SIGSTOP')
  t.strictSame(await statuses(OUTSIDE, [service, service]), [200, 200])
  t.ok(await until(() => count(service, 'Redis is unreachable')))
})

t.test(
  'an upload that is cancelled while the limit waits for Redis is not passed on',
  async (t) => {
    const redisPort = await freePort()
    const redis = await startRedis(t, redisPort)
    const { cert, certFile, keyFile } = await certificate(t)
    const paths = []
    const { url } = await serve(t, (request, response) =>
      response.end(String(paths.push(request.url))),
    )
    const service = await spawnService(t, {
      REDIS_URL: `redis://127.0.0.1:${redisPort}`,
      GATEWAY_TARGET: url,
      TLS_CERT: certFile,
      TLS_KEY: keyFile,
      LOG_LEVEL: 'debug',
    })
    const session = http2
      .connect(`https://127.0.0.1:${service.port}`, { ca: cert })
      .on('error', () => {})
    // On a busy machine the first attempt can time out, and the limit would then not wait at all.
    await Promise.all([once(session, 'connect'), until(() => count(service, 'Redis is connected'))])
    const outages = count(service, 'Redis is unreachable')
    redis.child.kill('SIGSTOP')
    const upload = session
      .request({ ':method': 'POST', ':path': '/cancelled' })
      .on('error', () => {})
    upload.write('part')
    await until(() => count(service, 'incoming request'))
    upload.destroy(new Error('cancelled'))
    await until(() => count(service, 'Redis is unreachable') > outages)
    await request({ port: service.port, ca: cert, path: '/next' })
    session.destroy()
    t.strictSame(paths, ['/next'])
  },
)
