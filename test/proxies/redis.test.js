// Lists that are shared through real Redis. Slow cases run side by side, on servers of their own.
const { subscribe, unsubscribe } = require('node:diagnostics_channel')
const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const clientIp = require('fastify-client-ip')
const { bareApp, from, startupError } = require('../helpers/app')
const { freePort, until } = require('../helpers/network')
const { startRedis } = require('./servers')
const servers = require('./redis-servers')

const { ENTRIES, META, LOG, clientOf, sharing, startCluster, startNode, startSentinel } = servers
const [A, B, C] = ['203.0.113.1', '203.0.113.2', '203.0.113.3']
const AsyncFunction = (async () => {}).constructor
const SOURCE_FAILED = 'FST_CLIENT_IP_SOURCE_FAILED'

const refuses = async (app, address) => (await from(app, address, '/info')).statusCode !== 200
const statusOf = (app) => app.ipRanges.status()[0]
const warnings = (app, pattern) =>
  app.logs.filter((line) => line.level === 40 && pattern.test(line.msg))
const rangesOf = async (app) =>
  (await app.ipRanges.entries('banned')).map(({ range }) => range).sort()
const holds = (app, ranges) =>
  until(async () => String(await rangesOf(app)) === String(ranges), `a list of ${ranges}`)
const addresses = (count, first = 11) =>
  Array.from({ length: count }, (_, n) => `${first}.${n >> 16}.${(n >> 8) & 255}.${n & 255}`)

async function fill(admin, ranges, score) {
  for (let start = 0; start < ranges.length; start += 10_000) {
    await admin.zadd(
      ENTRIES,
      ranges.slice(start, start + 10_000).flatMap((range) => [score, range]),
    )
  }
}

// This one moves the whole process's clock, so the others wait for it.
t.test("expiry goes by Redis's clock", async (t) => {
  const { admin } = await startNode(t)
  const app = await sharing(t, admin)
  const { now } = Date
  Date.now = () => now() + 3_600_000
  await app.ipRanges.add('banned', A, { ttl: 60_000 }).finally(() => (Date.now = now))
  t.ok(await refuses(app, A))
  const left = (await admin.zscore(ENTRIES, A)) - (await admin.time())[0] * 1000
  t.ok(left > 30_000 && left <= 61_000)
})

t.test('side by side', { jobs: 8 }, async (t) => {
  t.test('one server', async (t) => {
    const { port, admin } = await startNode(t)
    const open = (t, options, source) => sharing(t, clientOf(t, { port, ...options }), source)
    t.beforeEach(() => admin.flushall())

    await t.test('a change holds here at once, and reaches another process', async (t) => {
      const [one, other] = [await open(t), await open(t)]
      await one.ipRanges.add('banned', [A, '2001:DB8::/64'])
      t.ok(await refuses(one, A))
      await until(() => refuses(other, '2001:db8::1'))
      await other.ipRanges.remove('banned', A)
      t.notOk(await refuses(other, A))
      await holds(one, ['2001:db8::/64'])
      await one.ipRanges.add('banned', B, { ttl: 1 })
      await until(async () => !(await refuses(one, B)))
      await one.ipRanges.reload('banned')
      t.same(await admin.zrange(ENTRIES, 0, -1), ['2001:db8::/64'], 'an expired entry leaves Redis')
      t.same(warnings(one, /range list/), [])
    })

    await t.test('layout version 1 opens, and is what gets written', async (t) => {
      const end = (await admin.time())[0] * 1000 + 600_000
      await admin.zadd(ENTRIES, 'inf', A, end, '2001:db8::/64', 1000, B)
      await admin.hset(META, { layout: 1, epoch: 'aa', revision: 7, size: 3 })
      await admin.rpush(LOG, `bb ${A}`)
      const app = await open(t)
      t.same(await rangesOf(app), ['2001:db8::/64', A])
      for (const { range, expiresAt } of await app.ipRanges.entries('banned')) {
        t.ok(range === A ? expiresAt === null : Math.abs(expiresAt - end) < 2000, range)
      }
      await admin
        .multi()
        .zadd(ENTRIES, 'inf', C)
        .zrem(ENTRIES, A)
        .hset(META, 'revision', 8)
        .rpush(LOG, `cc ${C} ${A}`)
        .publish(`${ENTRIES}:0`, 8)
        .exec()
      await holds(app, ['2001:db8::/64', C])
      await app.ipRanges.add('banned', [A, B])
      t.same((await admin.keys('*')).sort(), [ENTRIES, LOG, META])
      t.same(await admin.hgetall(META), { layout: '1', epoch: 'aa', revision: '9', size: '4' })
      t.match(await admin.lindex(LOG, -1), new RegExp(`^\\w+ ${A} ${B}$`))
      t.equal(Number(String(await admin.zscore(ENTRIES, A)).replace('inf', 'Infinity')), Infinity)
    })

    await t.test('an entry keeps the later of two ends, and calls apply in order', async (t) => {
      const app = await open(t)
      for (const ttl of [60_000, 600_000, 1]) await app.ipRanges.add('banned', A, { ttl })
      t.ok((await app.ipRanges.entries('banned'))[0].expiresAt - Date.now() > 500_000)
      await app.ipRanges.add('banned', A)
      await app.ipRanges.add('banned', A, { ttl: 1 })
      const many = addresses(1200)
      void app.ipRanges.add('banned', many)
      void app.ipRanges.remove('banned', many.toReversed())
      t.same(await app.ipRanges.entries('banned'), [{ range: A, expiresAt: null }])
    })

    await t.test('prefixes, databases and keys keep lists apart', async (t) => {
      const apps = [
        await open(t),
        await open(t, { keyPrefix: 'shop:' }),
        await open(t, { db: 1 }),
        await open(t, {}, { key: 'other' }),
      ]
      t.same((await admin.pubsub('CHANNELS')).sort(), [
        `shop:${ENTRIES}:0`,
        `${ENTRIES}:0`,
        `${ENTRIES}:1`,
        '{other}:entries:0',
      ])
      for (const [n, app] of apps.entries()) await app.ipRanges.add('banned', `203.0.113.${n}`)
      for (const [n, app] of apps.entries()) {
        await app.ipRanges.reload('banned')
        t.same(await rangesOf(app), [`203.0.113.${n}`])
      }
    })

    await t.test("the application's client is left alone", async (t) => {
      const connections = async () => (await admin.client('LIST')).trim().split('\n').length
      await until(async () => (await connections()) === 1)
      const options = { lazyConnect: true, enableOfflineQueue: false, stringNumbers: true }
      const redis = clientOf(t, { port, ...options })
      const app = await sharing(t, redis)
      await app.ipRanges.add('banned', A)
      t.equal(redis.status, 'wait')
      await redis.connect()
      await app.close()
      t.equal(await redis.zcard(ENTRIES), '1')
      await until(async () => (await connections()) === 2)
      await t.rejects(app.ipRanges.add('banned', B), { code: SOURCE_FAILED })
    })

    await t.test("the manual's snippet, with @fastify/redis", async (t) => {
      const app = bareApp(t)
      // docs.test.js runs the `js` snippets. This one needs Redis, so it is marked `mjs`.
      const page = readFileSync(join(__dirname, '../../docs/plugin/bans.md'), 'utf8')
      const code = /^```mjs\n([^]*?)^```/m
        .exec(page)[1]
        .replace(/^import (.*) from (.*)/m, 'const $1 = require($2)')
      const scope = {
        app,
        clientIp,
        require,
        process: { env: { REDIS_URL: `redis://127.0.0.1:${port}` } },
      }
      await new AsyncFunction(...Object.keys(scope), code)(...Object.values(scope))
      await app.ipRanges.add('banned', A)
      t.same(await admin.zrange(ENTRIES, 0, -1), [A])
    })

    await t.test('foreign members are skipped, with one warning', async (t) => {
      await fill(admin, [A, 'hello', 'private', `${B} ${C}`, `${B}/32`, ''], 'inf')
      const app = await open(t)
      await app.ipRanges.reload('banned')
      t.same(await rangesOf(app), [A])
      t.match(warnings(app, /./), [{ skipped: 5 }])
      t.equal(warnings(app, /./).length, 1)
    })

    await t.test(
      'a wrong type or a newer layout fails clearly, and is not written to',
      async (t) => {
        const options = { ranges: { banned: { redis: admin } } }
        await admin.set(ENTRIES, 'text')
        t.match(await startupError(options), {
          code: SOURCE_FAILED,
          message: 'is a string, not a zset',
        })
        await admin.del(ENTRIES)
        const app = await open(t)
        await admin.hset(META, 'layout', 2)
        t.match(await startupError(options), { code: SOURCE_FAILED, message: 'layout version 2' })
        await t.rejects(app.ipRanges.add('banned', A), /layout version 2/)
        await t.rejects(app.ipRanges.reload('banned'), { code: SOURCE_FAILED })
        t.same(await admin.keys('*'), [META])
        t.notOk(await refuses(app, A))
      },
    )

    await t.test('changes during a full load are neither lost nor undone', async (t) => {
      const old = addresses(20_000)
      await fill(admin, old, 'inf')
      const [one, other] = [await open(t), await open(t)]
      let isLoading = true
      const loads = Promise.all([one, other].map((app) => app.ipRanges.reload('banned')))
      void loads.then(() => (isLoading = false))
      let rounds = 0
      for (const range of addresses(1000, 12)) {
        if (!isLoading) break
        await one.ipRanges.add('banned', range)
        await one.ipRanges.remove('banned', old[rounds++])
      }
      t.ok(rounds > 3)
      const stored = (await admin.zrange(ENTRIES, 0, -1)).sort()
      t.equal(String(await rangesOf(one)), String(stored))
      await holds(other, stored)
    })

    await t.test('another history of the same length is noticed', async (t) => {
      const app = await open(t)
      await app.ipRanges.add('banned', A)
      await app.ipRanges.reload('banned')
      const rewrite = admin.multi().zrem(ENTRIES, A).zadd(ENTRIES, 'inf', B)
      await rewrite.lset(LOG, -1, `other ${B}`).exec()
      // The scan at intervals would find it too, so count turns instead of waiting for it.
      for (let turn = 0; turn < 20; turn++) await app.ipRanges.add('banned', C)
      t.same(await rangesOf(app), [B, C])
    })

    await t.test('a burst that overruns the log still arrives', async (t) => {
      const [one, other] = [await open(t), await open(t)]
      await Promise.all(addresses(1500).map((range) => one.ipRanges.add('banned', range)))
      await one.ipRanges.add('banned', addresses(1200, 12))
      t.equal(statusOf(one).size, 2700)
      await until(() => statusOf(other).size === 2700)
      t.equal(await admin.llen(LOG), 1000)
    })

    await t.test('mistakes', async (t) => {
      const redis = admin
      const failure = (banned, more) => startupError({ ranges: { banned }, ...more })
      for (const field of [{ file: 'a' }, { url: 'a' }, { cache: 'a' }, { timeout: 1 }]) {
        t.match(await failure({ redis, ...field }), { code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS' })
      }
      t.match(await failure({ redis, load: async () => [A] }), { option: 'ranges.banned.load' })
      t.match(await failure({ file: 'a', key: 'a' }), { option: 'ranges.banned.key' })
      t.match(await failure({ redis, key: '}a' }), { option: 'ranges.banned.key' })
      for (const wrong of [undefined, null, {}, 'http://:password@127.0.0.1']) {
        const error = await failure({ redis: wrong })
        t.match(error, { code: 'FST_CLIENT_IP_INVALID_OPTION', option: 'ranges.banned.redis' })
        t.notMatch(error.message, 'password')
      }
      const ranges = { banned: { redis }, outer: 'banned' }
      for (const use of [
        { trust: 'banned' },
        { trust: 'outer' },
        { proxyProtocol: { trust: 'banned' } },
      ]) {
        t.match(await startupError({ ranges, ...use }), {
          code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS',
        })
      }
      const app = bareApp(t)
      await app.register(clientIp, { ranges: { ...ranges, outer: '10.0.0.1' }, trust: 'outer' })
      t.throws(() => app.ipRanges.set('outer', 'banned'), {
        code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS',
      })
      t.throws(() => app.ipRanges.set('banned', A), /is shared/)
      await t.rejects(app.ipRanges.add('banned', [A, 'unresolved']))
      t.same(await admin.keys('*'), [])
    })
  })

  t.test('the limit is kept in Redis, and expired entries do not count', async (t) => {
    const { port, admin } = await startNode(t)
    const { Connection } = require('../../dist/lib/core/lists/redis/connection')
    const { write } = require('../../dist/lib/core/lists/redis/store')
    const connection = new Connection(clientOf(t, { port }), 'fastify-client-ip:banned', () => {})
    t.teardown(() => connection.close(new Error('done')))
    await connection.open()
    await fill(admin, addresses(9000), 1000)
    t.not(await write(connection, [A, B], 'inf', 2), 'full')
    t.equal(await admin.zcard(ENTRIES), 7002, 'one script deletes only some of the expired')
    t.equal(await write(connection, [A, C], 'inf', 2), 'full')
    t.equal(await admin.zscore(ENTRIES, C), null)
    t.not(await write(connection, [A], 60_000, 2), 'full', 'an entry may be renewed')
  })

  t.test('an entry written by hand arrives, and an idle check scans nothing', async (t) => {
    const [edited, idle] = [await startNode(t), await startNode(t)]
    await sharing(t, idle.admin)
    const app = await sharing(t, edited.admin)
    await idle.admin.config('RESETSTAT')
    await edited.admin.zadd(ENTRIES, 'inf', A)
    await holds(app, [A])
    await until(async () => (await idle.admin.info('commandstats')).includes('cmdstat_zcard'))
    t.notMatch(await idle.admin.info('commandstats'), 'cmdstat_zscan')
  })

  t.test('an outage, and a Redis that comes back empty', async (t) => {
    const node = await startNode(t)
    const app = await sharing(t, node.admin)
    await app.ipRanges.add('banned', A)
    await app.ipRanges.add('banned', B, { ttl: 300 })
    await node.kill()
    await until(() => statusOf(app).stale)
    await t.rejects(app.ipRanges.add('banned', C), { code: SOURCE_FAILED })
    await t.rejects(app.ipRanges.remove('banned', A), { code: SOURCE_FAILED })
    await t.rejects(app.ipRanges.reload('banned'), { code: SOURCE_FAILED })
    await holds(app, [A])
    t.ok(await refuses(app, A))
    await node.restart()
    await until(() => !statusOf(app).stale)
    t.notOk(await refuses(app, A))
    t.equal(warnings(app, /failed to load/).length, 1)
    t.equal(warnings(app, /was emptied/).length, 1)
    t.same(await node.admin.keys('*'), [], 'a rejected change is not sent later')
  })

  t.test('a Redis that does not answer', async (t) => {
    const node = await startNode(t)
    const app = await sharing(t, node.admin)
    node.signal('SIGSTOP')
    const options = { ranges: { banned: { redis: node.admin } } }
    t.match(await startupError(options, { pluginTimeout: 2000 }), {
      code: SOURCE_FAILED,
      message: /pluginTimeout.*source "optional"/,
    })
    await t.rejects(app.ipRanges.add('banned', A), /did not answer.*may still/)
    t.notOk(await refuses(app, A))
    node.signal('SIGCONT')
    await holds(app, [A])
  })

  t.test('start-up without Redis, and the load channel', async (t) => {
    const errors = []
    const listener = ({ name, error }) => name === 'late' && errors.push(error)
    subscribe('fastify-client-ip:load', listener)
    t.teardown(() => unsubscribe('fastify-client-ip:load', listener))
    const port = await freePort()
    const redis = clientOf(t, { port })
    t.match(await startupError({ ranges: { banned: { redis } } }), { message: 'ECONNREFUSED' })
    const app = bareApp(t)
    await app.register(clientIp, { ranges: { late: { redis, optional: true } } })
    t.match(statusOf(app), { stale: true, loadedAt: null })
    await startRedis(t, port)
    await until(() => !statusOf(app).stale)
    t.match(errors[0], 'ECONNREFUSED')
    t.equal(errors.at(-1), null)
    t.equal(warnings(app, /./).length, 1)
  })

  t.test('Cluster', async (t) => {
    const connect = await startCluster(t)
    for (const options of [
      { enableOfflineQueue: false },
      { keyPrefix: 'shop:', lazyConnect: true },
    ]) {
      const [one, other] = [await sharing(t, connect(options)), await sharing(t, connect(options))]
      t.same(await rangesOf(other), [])
      await one.ipRanges.add('banned', [A, B])
      await one.ipRanges.remove('banned', A)
      await holds(other, [B])
      t.same(warnings(other, /./), [])
    }
  })

  t.test('Sentinel: a failover to a replica that is behind', async (t) => {
    const { primary, replica, connect } = await startSentinel(t)
    const [one, other] = [await sharing(t, connect()), await sharing(t, connect())]
    await one.ipRanges.add('banned', A)
    await until(() => replica.admin.zscore(ENTRIES, A))
    await primary.admin.call('ACL', 'SETUSER', 'default', '-psync', '-sync')
    await primary.admin.client('KILL', 'TYPE', 'replica')
    await one.ipRanges.add('banned', B)
    await holds(other, [A, B])
    await primary.kill()
    await until(() =>
      one.ipRanges.add('banned', C).then(
        () => true,
        () => false,
      ),
    )
    for (const app of [one, other]) await holds(app, [A, C])
    t.same(await replica.admin.zrange(ENTRIES, 0, -1), [A, C])
  })
})
