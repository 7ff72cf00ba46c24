// A shared list on a Redis that is full, restricted or not quite Redis, and beside older processes.
const { once } = require('node:events')
const { readFileSync, rmSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { startupError } = require('../helpers/app')
const { until } = require('../helpers/network')
const released = require('./redis-released-scripts')
const {
  ENTRIES,
  META,
  LOG,
  clientOf,
  sharing,
  startCluster,
  startNode,
} = require('./redis-servers')

const [A, B, C] = ['203.0.113.1', '203.0.113.2', '203.0.113.3']
const SOURCE_FAILED = 'FST_CLIENT_IP_SOURCE_FAILED'

const isStale = (app) => app.ipRanges.status()[0].stale
const rangesOf = async (app) =>
  (await app.ipRanges.entries('banned')).map(({ range }) => range).sort()
const holds = (app, ranges) =>
  until(async () => String(await rangesOf(app)) === String(ranges), `a list of ${ranges}`)

/** Shows `alter` each connection that the plugin makes from the client. */
function withConnections(client, alter) {
  const duplicate = client.duplicate.bind(client)
  client.duplicate = (...overrides) => {
    const connection = duplicate(...overrides)
    alter(connection)
    return connection
  }
  return client
}

const REFUSALS = {
  async MISCONF(admin) {
    const [, folder] = await admin.config('GET', 'dir')
    rmSync(folder, { recursive: true })
    await admin.config('SET', 'save', '3600 1')
    await admin.bgsave()
    await until(async () => (await admin.info()).includes('rdb_last_bgsave_status:err'))
    return () => admin.config('SET', 'save', '')
  },
  async NOREPLICAS(admin) {
    await admin.config('SET', 'min-replicas-to-write', 1)
    return () => admin.config('SET', 'min-replicas-to-write', 0)
  },
}

// Dragonfly hands a script a score as a number, and its Lua 5.4 does not read 'inf' as one.
const AS_DRAGONFLY = `
local realRedis, realTonumber = redis, tonumber
local function tonumber(value)
  if value == 'inf' or value == '-inf' then return nil end
  return realTonumber(value)
end
local redis = { error_reply = realRedis.error_reply }
function redis.pcall(command, ...)
  local reply = realRedis.pcall(command, ...)
  if command == 'ZSCORE' and reply then return realTonumber(reply) end
  return reply
end
`

function aclOfManual() {
  const page = readFileSync(join(__dirname, '../../docs/plugin/bans.md'), 'utf8')
  const [line] = /^ACL SETUSER .*/m.exec(page)
  const words = line.split(' ')
  const password = words.find((word) => word.startsWith('>')).slice(1)
  const [, forCluster] = /On a Cluster, add `(.*?)`/.exec(page)
  return { words, forCluster: forCluster.split(' '), login: { username: words[2], password } }
}

t.jobs = 4

for (const [refusal, refuseWrites] of Object.entries(REFUSALS)) {
  t.test(`under ${refusal}, a list with an expired ban loads and is followed`, async (t) => {
    const { admin } = await startNode(t)
    await admin.zadd(ENTRIES, 'inf', A, 1000, B)
    const acceptWrites = await refuseWrites(admin)
    const app = await sharing(t, admin)
    t.same(await rangesOf(app), [A])
    await t.rejects(app.ipRanges.add('banned', C), { code: SOURCE_FAILED, message: refusal })
    await t.rejects(app.ipRanges.remove('banned', A), { code: SOURCE_FAILED, message: refusal })

    await admin.config('RESETSTAT')
    await app.ipRanges.reload('banned')
    for (let turn = 0; turn < 100; turn++) await admin.time()
    const [, reads] = /cmdstat_zcount:calls=(\d+)/.exec(await admin.info('commandstats'))
    t.ok(reads < 10, 'it does not keep trying to delete the expired ban')
    t.notOk(isStale(app))

    await acceptWrites()
    await (await sharing(t, admin)).ipRanges.add('banned', C)
    await holds(app, [A, C])
    t.equal(await admin.zscore(ENTRIES, B), null)
  })
}

t.test('a read notices that its server is no longer the primary', async (t) => {
  const [old, next] = [await startNode(t), await startNode(t)]
  await next.admin.zadd(ENTRIES, 'inf', C)
  const redis = clientOf(t, { port: old.port })
  const app = await sharing(t, redis)
  await app.ipRanges.add('banned', A)
  // As a name that now leads to the new primary. The old one follows a server that is not there.
  redis.options.port = next.port
  await old.admin.multi().zadd(ENTRIES, 1000, B).replicaof('127.0.0.1', 0).exec()
  await old.admin.publish(`${ENTRIES}:0`, '')
  await holds(app, [C])
  t.ok(app.logs.some(({ problem }) => problem?.includes('READONLY')))
})

t.test('Dragonfly, emulated', async (t) => {
  const { port } = await startNode(t)
  const connect = () =>
    withConnections(clientOf(t, { port }), (connection) => {
      const define = connection.defineCommand.bind(connection)
      connection.defineCommand = (name, script) =>
        define(name, { ...script, lua: AS_DRAGONFLY + script.lua })
    })
  const [one, other] = [await sharing(t, connect()), await sharing(t, connect())]
  await one.ipRanges.add('banned', [A, B], { ttl: 600_000 })
  await one.ipRanges.add('banned', [B, C])
  await one.ipRanges.add('banned', B, { ttl: 1 })
  t.equal(await one.ipRanges.remove('banned', C), 1)
  for (const app of [one, other, await sharing(t, connect())]) {
    await holds(app, [A, B])
    const entries = await app.ipRanges.entries('banned')
    const endOf = (wanted) => entries.find(({ range }) => range === wanted).expiresAt
    t.ok(endOf(A) - Date.now() > 500_000 && endOf(A) - Date.now() < 602_000)
    t.equal(endOf(B), null)
    t.notOk(isStale(app))
  }
})

t.test('a database chosen by select() stops start-up', async (t) => {
  const { port } = await startNode(t)
  const [awaited, pending] = [clientOf(t, { port }), clientOf(t, { port, lazyConnect: true })]
  await awaited.select(5)
  void pending.select(5)
  for (const redis of [pending, awaited]) {
    t.match(await startupError({ ranges: { banned: { redis, optional: true } } }), {
      code: 'FST_CLIENT_IP_INVALID_OPTION',
      option: 'ranges.banned.redis',
      message: /select\(\).*database 5.*database 0/,
    })
  }
  const named = clientOf(t, { port, db: 5 })
  await named.select(5)
  await (await sharing(t, named)).ipRanges.add('banned', A)
  t.same(await awaited.zrange(ENTRIES, 0, -1), [A])
})

t.test("the manual's ACL line is enough", async (t) => {
  const { port, admin } = await startNode(t)
  const { words, login } = aclOfManual()
  await admin.call(...words)
  await admin.select(3)
  await admin.zadd(ENTRIES, 1000, C)
  await admin.call('ACL', 'SETUSER', 'default', 'off')
  const one = await sharing(t, clientOf(t, { port, db: 3, ...login }))
  const other = await sharing(t, `redis://${login.username}:${login.password}@127.0.0.1:${port}/3`)
  await one.ipRanges.add('banned', [A, B], { ttl: 600_000 })
  await holds(other, [A, B])
  await other.ipRanges.add('banned', C)
  t.equal(await other.ipRanges.remove('banned', A), 1)
  await holds(one, [B, C])
  t.match(await admin.info('commandstats'), /cmdstat_publish:calls=3,/)
  t.notMatch(await admin.info('errorstats'), 'NOPERM')
})

t.test("the manual's ACL line is enough on a Cluster", async (t) => {
  const connect = await startCluster(t)
  const { words, forCluster, login } = aclOfManual()
  const admin = connect()
  await once(admin, 'ready')
  for (const node of admin.nodes()) await node.call(...words, ...forCluster)
  const open = () => sharing(t, connect({ redisOptions: login }))
  const [one, other] = [await open(), await open()]
  await one.ipRanges.add('banned', A)
  await holds(other, [A])
  t.notOk(isStale(other))
})

t.test('remove counts each live entry once', async (t) => {
  const { admin } = await startNode(t)
  const app = await sharing(t, admin)
  const many = Array.from({ length: 1200 }, (_, n) => `11.0.${n >> 8}.${n & 255}`)
  await app.ipRanges.add('banned', [A, ...many])
  t.equal(await app.ipRanges.remove('banned', [A, `${A}/32`, B, ...many]), 1201)
  // More have expired than the scripts delete before the removal.
  const older = Array.from({ length: 20_000 }, (_, n) => [1000, `12.0.${n >> 8}.${n & 255}`])
  await admin.zadd(ENTRIES, [2000, A, ...older.flat()])
  t.equal(await app.ipRanges.remove('banned', A), 0)
})

t.test('a rescan that a reconnection interrupts is done again', async (t) => {
  const { port, admin } = await startNode(t)
  const block = (first) => Array.from({ length: 1000 }, (_, n) => `${first}.0.${n >> 8}.${n & 255}`)
  const forGood = (ranges) => ranges.flatMap((range) => ['inf', range])
  const [kept, lifted, added] = [block(11), block(12), block(13)]
  await admin.zadd(ENTRIES, forGood([...kept, ...lifted]))
  let isCutPlanned = false
  const redis = withConnections(clientOf(t, { port }), (connection) => {
    const send = connection.sendCommand.bind(connection)
    connection.sendCommand = (command, ...rest) => {
      const isLaterPage = command.name === 'evalsha' && /^[1-9]\d*$/.test(command.args.at(-1))
      if (isCutPlanned && isLaterPage) {
        isCutPlanned = false
        connection.stream.destroy()
      }
      return send(command, ...rest)
    }
  })
  const app = await sharing(t, redis)
  // The count and the log stay the same, so only a whole scan finds this edit.
  await admin.multi().zrem(ENTRIES, lifted).zadd(ENTRIES, forGood(added)).exec()
  isCutPlanned = true
  await t.rejects(app.ipRanges.reload('banned'), { code: SOURCE_FAILED })
  const meanwhile = new Set(await rangesOf(app))
  t.ok(kept.every((range) => meanwhile.has(range)))
  await until(() => !isStale(app))
  t.ok(String(await rangesOf(app)) === String([...kept, ...added].sort()), 'the list is right')
})

t.test('a process of the first release shares a list with ours', async (t) => {
  const { port, admin } = await startNode(t)
  const channel = `${ENTRIES}:0`
  const runOld = (script, ...values) => admin.eval(script, 3, ENTRIES, META, LOG, ...values)
  await runOld(released.WRITE, channel, 'aa', 'inf', 100, A)
  await runOld(released.WRITE, channel, 'bb', 600_000, 100, B)
  const app = await sharing(t, admin)
  t.same(await rangesOf(app), [A, B])

  const subscriber = clientOf(t, { port })
  await subscriber.subscribe(channel)
  const announced = once(subscriber, 'message')
  await app.ipRanges.add('banned', C)
  await app.ipRanges.remove('banned', A)
  t.same(await announced, [channel, '3'])
  const [progress, , changes, ...rest] = await runOld(released.READ, 2, 'bb', '')
  t.same([progress, changes], ['current', [C, 'inf', A, '0']])
  t.equal(rest.at(-2), '0', 'it sees no edit by hand')

  await runOld(released.WRITE, channel, 'cc', 'remove', 100, B)
  await holds(app, [C])
})
