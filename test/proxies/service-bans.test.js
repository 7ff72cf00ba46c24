const t = require('tap')
const { SharedLimit } = require('../../service/dist/rate-limit/shared')
const { freePort, request, until } = require('../helpers/network')
const { runNode, serviceEnvironment } = require('../helpers/programs')
const { PATIENTLY, startService, startupFailure } = require('../helpers/service')
const { startCluster, startNode, startSentinel } = require('./redis-servers')

const CLIENT = '203.0.113.7'
const urlOf = (port) => `redis://127.0.0.1:${port}`
const echoip = (variables, ...args) =>
  runNode(['service/dist/main.js', ...args], { ...serviceEnvironment(variables), timeout: 30_000 })

t.test('echoip ban refuses the client on every instance, until unban', async (t) => {
  const redis = await startNode(t)
  const variables = {
    REDIS_URL: `${urlOf(redis.port)}/2${PATIENTLY}`,
    PRESETS: 'same-host',
    DENY: 'banned',
  }
  const instances = [await startService(t, variables), await startService(t, variables)]
  async function allAnswer(expected, client = CLIENT) {
    const headers = { 'x-forwarded-for': client }
    const asked = instances.map(({ port }) => request({ port, path: '/check', headers }))
    return (await Promise.all(asked)).every(({ status }) => status === expected)
  }
  t.ok(await allAnswer(200))

  t.has(await echoip(variables, 'ban', CLIENT, '--for', '10m'), { code: 0, stderr: '' })
  t.ok(await until(() => allAnswer(403)))
  t.ok(await allAnswer(200, '203.0.113.8'))
  const [range, end] = (await echoip(variables, 'bans')).stdout.trim().split('\t')
  t.equal(range, CLIENT)
  const minutesLeft = (Date.parse(end) - Date.now()) / 60_000
  t.ok(minutesLeft > 8 && minutesLeft < 10.1)

  t.match(await echoip(variables, 'ban', 'nonsense'), { code: 2, stderr: 'nonsense' })
  t.match(await echoip(variables, 'unban', '192.0.2.1'), { code: 0, stdout: 'was not an entry' })
  t.match(await echoip(variables, 'unban', CLIENT), { code: 0, stdout: 'is removed' })
  t.ok(await until(() => allAnswer(200)))
})

t.test('without Redis, a ban fails in one line', async (t) => {
  for (const variables of [{}, { REDIS_URL: urlOf(await freePort()) }]) {
    t.match(await echoip(variables, 'ban', CLIENT), { code: 1, stderr: /^ECHOIP_REDIS_URL: .+\n$/ })
  }
})

t.test('a Cluster is refused, at start-up or when it appears', async (t) => {
  const connect = await startCluster(t)
  const REDIS_URL = urlOf(connect({ lazyConnect: true }).startupNodes[0].port)
  t.match(await startupFailure({ REDIS_URL }), /^ECHOIP_REDIS_URL: this is a Redis Cluster/)

  const errors = []
  const limit = new SharedLimit(REDIS_URL + PATIENTLY, {
    error: ({ problem }) => errors.push(problem),
  })
  t.teardown(() => limit.close())
  await limit.settled
  t.equal(limit.isWorking, false)
  t.match(errors, [/Cluster/])
})

t.test('a Cluster of one shard does as one server does', async (t) => {
  const bus = String(await freePort())
  const { admin, port } = await startNode(t, ['--cluster-enabled', 'yes', '--cluster-port', bus])
  await admin.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383)
  await until(async () => (await admin.call('CLUSTER', 'INFO')).includes('cluster_state:ok'))
  const service = await startService(t, { REDIS_URL: urlOf(port) + PATIENTLY })
  t.ok(service.logs().some(({ msg }) => msg.startsWith('Redis is connected')))
})

t.test('a Sentinel is refused', async (t) => {
  const { connect } = await startSentinel(t)
  const REDIS_URL = urlOf(connect().options.sentinels[0].port)
  t.match(await startupFailure({ REDIS_URL }), /^ECHOIP_REDIS_URL: this is a Sentinel/)
})
