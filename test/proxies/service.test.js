const http2 = require('node:http2')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { freePort, request, serve, until } = require('../helpers/network')
const { startService } = require('../helpers/programs')
const { FORGERIES, INSIDE, OUTSIDE } = require('./clients')
const { startProxy, startRedis } = require('./servers')

for (const file of ['nginx-auth-request.conf', 'caddy-forward-auth.Caddyfile']) {
  t.test(`forward auth through ${file}`, async (t) => {
    const backEnd = await serve(t, ({ method, headers }, response) => response.end(`${method} ${headers['x-real-ip']}`))
    const service = await startService(t, { TRUSTED_PROXIES: '127.0.0.1', ALLOW: INSIDE })
    const port = await startProxy(t, file, { app: backEnd.port, service: service.port })
    t.equal((await request({ port, localAddress: INSIDE, headers: { 'x-real-ip': OUTSIDE } })).body, `GET ${INSIDE}`)
    t.equal((await request({ port, localAddress: INSIDE, method: 'POST', path: '/form?a=1', body: 'text' })).body, `POST ${INSIDE}`)
    for (const [name, headers] of Object.entries({ honest: {}, ...FORGERIES })) {
      t.equal((await request({ port, localAddress: OUTSIDE, headers })).status, 403, name)
    }
  })
}

const count = (service, text) => service.logs().filter(({ msg }) => msg.startsWith(text)).length

async function statuses (localAddress, services) {
  const answers = []
  for (const { port } of services) answers.push((await request({ port, localAddress })).status)
  return answers
}

t.test('two instances share a limit through Redis, and outlive it', async (t) => {
  const redisPort = await freePort()
  const redis = await startRedis(t, redisPort)
  const variables = { RATE_LIMIT: 3, REDIS_URL: `redis://127.0.0.1:${redisPort}` }
  const [one, two] = [await startService(t, variables), await startService(t, variables)]
  t.strictSame(await statuses(OUTSIDE, [one, two, one, two, one]), [200, 200, 200, 429, 429])
  t.strictSame(await statuses(INSIDE, [two]), [200])

  redis.child.kill('SIGKILL')
  await until(() => count(one, 'Redis is unreachable') > 0)
  t.strictSame(await statuses(OUTSIDE, [one, two, one, two]), [200, 200, 200, 200])
  const late = await startService(t, variables)
  t.strictSame(await statuses(OUTSIDE, [late]), [200], 'it starts without Redis')

  await startRedis(t, redisPort)
  await until(() => count(one, 'Redis is connected') === 2 && count(late, 'Redis is connected') === 1)
  t.strictSame(await statuses(OUTSIDE, [one, late, one, late]), [200, 200, 200, 429], 'the limit is back')
  t.equal(count(one, 'Redis is unreachable'), 1, 'one warning for one outage')
})

t.test('a Redis that hangs counts as gone', async (t) => {
  const redisPort = await freePort()
  const redis = await startRedis(t, redisPort)
  const service = await startService(t, { REDIS_URL: `redis://127.0.0.1:${redisPort}` })
  redis.child.kill('SIGSTOP')
  t.strictSame(await statuses(OUTSIDE, [service, service]), [200, 200])
  t.ok(await until(() => count(service, 'Redis is unreachable')))
})

t.test('an upload that is cancelled while the limit waits for Redis is not passed on', async (t) => {
  const redisPort = await freePort()
  const redis = await startRedis(t, redisPort)
  const tls = await certificate(t)
  const paths = []
  const { url } = await serve(t, (request, response) => response.end(String(paths.push(request.url))))
  const service = await startService(t, { REDIS_URL: `redis://127.0.0.1:${redisPort}`, GATEWAY_TARGET: url, TLS_CERT: tls.certFile, TLS_KEY: tls.keyFile })
  const session = http2.connect(`https://127.0.0.1:${service.port}`, { ca: tls.cert }).on('error', () => {})
  redis.child.kill('SIGSTOP')
  const upload = session.request({ ':method': 'POST', ':path': '/cancelled' }).on('error', () => {})
  upload.write('part')
  await until(() => count(service, 'incoming request'))
  upload.destroy(new Error('cancelled'))
  await until(() => count(service, 'Redis is unreachable'))
  await request({ port: service.port, ca: tls.cert, path: '/next' })
  session.destroy()
  t.strictSame(paths, ['/next'])
})
