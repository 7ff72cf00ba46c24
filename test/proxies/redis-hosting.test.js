// Redis as it is hosted: sentinels that are lost, a price for each command, and providers' URLs.
const { once } = require('node:events')
const tls = require('node:tls')
const t = require('tap')
const { clientFromUrl } = require('../../dist/lib/core/lists/redis/url')
const { createRedis } = require('../../service/dist/redis/client')
const { startupError } = require('../helpers/app')
const { certificate } = require('../helpers/certificate')
const { until } = require('../helpers/network')
const { startupFailure } = require('../helpers/service')
const { ENTRIES, clientOf, sharing, startNode, startTwoSentinels } = require('./redis-servers')

const [A, B] = ['203.0.113.1', '203.0.113.2']
const sizeOf = (app) => app.ipRanges.status()[0].size
t.jobs = 3

for (const [story, named, lose] of [
  ['the first sentinel hangs', 2, (sentinel) => sentinel.signal('SIGSTOP')],
  ['the only sentinel that was named dies', 1, (sentinel) => sentinel.kill()],
]) {
  t.test(`when ${story}, a list recovers and a new one starts`, async (t) => {
    const { primary, sentinels } = await startTwoSentinels(t)
    const addresses = sentinels.slice(0, named).map(({ port }) => ({ host: '127.0.0.1', port }))
    const redis = clientOf(t, { sentinels: addresses, name: 'main', sentinelCommandTimeout: 5000 })
    await redis.ping()
    const app = await sharing(t, redis)
    await lose(sentinels[0])
    await primary.admin.client('KILL', 'TYPE', 'pubsub')
    await primary.admin.zadd(ENTRIES, 'inf', A)

    const [started] = await Promise.all([sharing(t, redis), until(() => sizeOf(app) === 1)])
    await until(() => !app.ipRanges.status()[0].stale)
    await app.ipRanges.add('banned', B)
    await t.resolves(until(() => sizeOf(started) === 2))
  })
}

t.test('an idle check runs two commands, as often as refresh says', async (t) => {
  const { admin } = await startNode(t)
  const app = await sharing(t, admin, { refresh: 100 })
  await app.ipRanges.reload('banned')
  const monitor = await admin.monitor()
  const sent = []
  let scans = 0
  monitor.on('monitor', (_time, [name], source) => {
    if (source !== 'lua') sent.push(name.toLowerCase())
    if (name === 'ZSCAN') scans++
  })
  // With the default `refresh`, one scan alone would take as long as `until` waits.
  await until(() => scans >= 3)
  monitor.disconnect()
  const betweenScans = sent
    .join(' ')
    .split(/(?: ?eval\w* ?)+/)
    .slice(1, 3)
  const aboutSixChecks = /^(?:hmget zcard ?){1,7}$/
  t.match(betweenScans, [aboutSixChecks, aboutSixChecks])

  await admin.zadd(ENTRIES, 'inf', A)
  await t.resolves(
    until(() => sizeOf(app) === 1),
    'an edit by hand still arrives',
  )
})

t.test('the error names a command that a script may not call', async (t) => {
  const { admin, port } = await startNode(t)
  for (const command of ['time', 'zcount']) {
    await admin.call(
      'ACL',
      'SETUSER',
      'bans',
      'reset',
      'on',
      '>secret',
      '~*',
      '&*',
      '+@all',
      `-${command}`,
    )
    const redis = `redis://bans:secret@127.0.0.1:${port}`
    t.match(await startupError({ ranges: { banned: { redis } } }), {
      message: `calling ${command.toUpperCase()}`,
    })
  }
})

t.test('a URL may choose the address family, and leaves both open by default', async (t) => {
  const { port } = await startNode(t)
  t.equal(sizeOf(await sharing(t, `redis://127.0.0.1:${port}?family=0`)), 0)
  const familyOf = (query) => clientFromUrl(`redis://127.0.0.1${query}`, 'redis').options.family
  t.strictSame(['', '?family=0', '?family=4', '/1?family=6'].map(familyOf), [0, 0, 4, 6])
  for (const query of ['?family=5', '?family=', '?family=0&db=1']) {
    t.throws(() => familyOf(query), { code: 'FST_CLIENT_IP_INVALID_OPTION' })
  }
})

t.test("in the service, ?tls=false is plain, and ?tls=true sends the server's name", async (t) => {
  const plain = createRedis(`redis://127.0.0.1:${(await startNode(t)).port}?tls=false`)
  await t.resolves(once(plain, 'ready'))
  plain.on('error', () => {}).disconnect()

  const { key, cert } = await certificate(t)
  const names = []
  const SNICallback = (name, done) => done(null, void names.push(name))
  const server = tls.createServer({ key, cert, SNICallback }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => server.close())
  const secure = createRedis(`redis://localhost:${server.address().port}?tls=true&family=4`)
  await once(secure, 'error')
  secure.on('error', () => {}).disconnect()
  t.equal(names[0], 'localhost')

  for (const REDIS_URL of ['rediss://127.0.0.1:1?tls=false', 'redis://127.0.0.1:1?tls=off']) {
    t.match(await startupFailure({ REDIS_URL }), /^ECHOIP_REDIS_URL: tls/)
  }
})
