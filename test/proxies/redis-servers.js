// Real Redis in each of its forms, on loopback, and applications that share a list through it.
const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { buildApp } = require('../helpers/app')
const { freePort, tempDir, until } = require('../helpers/network')
const { startRedis } = require('./servers')

// IOREDIS may hold the path of another version of the client.
const Redis = require(process.env.IOREDIS ?? 'ioredis')

const host = '127.0.0.1'
const [ENTRIES, META, LOG] = ['entries', 'meta', 'log'].map(
  (part) => `{fastify-client-ip:banned}:${part}`,
)

function untilTeardown(t, client) {
  t.teardown(() => client.disconnect())
  return client.on('error', () => {})
}

const clientOf = (t, options) =>
  untilTeardown(t, new Redis({ host, retryStrategy: () => 20, disconnectTimeout: 0, ...options }))

async function startNode(t, settings = []) {
  const port = await freePort()
  const start = () => startRedis(t, port, settings)
  let server = await start()
  return {
    port,
    admin: clientOf(t, { port }),
    signal: (name) => server.child.kill(name),
    kill() {
      server.child.kill('SIGKILL')
      return server.exited
    },
    async restart() {
      server = await start()
    },
  }
}

/** Three primaries. */
async function startCluster(t) {
  const nodes = []
  for (const [first, last] of [
    [0, 5000],
    [5001, 10_000],
    [10_001, 16_383],
  ]) {
    const bus = String(await freePort())
    const node = await startNode(t, ['--cluster-enabled', 'yes', '--cluster-port', bus])
    await node.admin.call('CLUSTER', 'ADDSLOTSRANGE', first, last)
    for (const other of nodes) await other.admin.call('CLUSTER', 'MEET', host, node.port, bus)
    nodes.push(node)
  }
  for (const { admin } of nodes) {
    await until(async () => (await admin.call('CLUSTER', 'INFO')).includes('cluster_state:ok'))
  }
  return (options) => untilTeardown(t, new Redis.Cluster([{ host, port: nodes[0].port }], options))
}

/** A primary, and two sentinels that know of each other. */
async function startTwoSentinels(t) {
  const primary = await startNode(t)
  const sentinels = []
  for (const name of ['first', 'second']) {
    const file = join(tempDir(t), `${name}.conf`)
    writeFileSync(file, `sentinel monitor main ${host} ${primary.port} 1\n`)
    sentinels.push(await startNode(t, [file, '--sentinel']))
  }
  await until(async () => {
    const others = await sentinels[0].admin.call('SENTINEL', 'SENTINELS', 'main')
    return others.length === 1 && !JSON.stringify(others).includes('disconnected')
  })
  return { primary, sentinels }
}

/** A primary, its replica, and one sentinel. */
async function startSentinel(t) {
  const primary = await startNode(t, ['--repl-diskless-sync-delay', '0'])
  const replica = await startNode(t, ['--replicaof', host, String(primary.port)])
  await until(async () => (await replica.admin.info()).includes('master_link_status:up'))
  const file = join(tempDir(t), 'sentinel.conf')
  writeFileSync(
    file,
    `sentinel monitor main ${host} ${primary.port} 1\nsentinel down-after-milliseconds main 500\n`,
  )
  const sentinel = await startNode(t, [file, '--sentinel'])
  await until(async () => {
    const replicas = await sentinel.admin.call('SENTINEL', 'REPLICAS', 'main')
    return /master-link-status\W+ok/.test(JSON.stringify(replicas))
  })
  const connect = () => clientOf(t, { sentinels: [{ host, port: sentinel.port }], name: 'main' })
  return { primary, replica, connect }
}

/** An application that refuses the list `banned`. */
const sharing = (t, redis, source, serverOptions) =>
  buildApp(
    t,
    { ranges: { banned: { redis, ...source } }, filter: { deny: 'banned' } },
    serverOptions,
  )

module.exports = {
  ENTRIES,
  META,
  LOG,
  clientOf,
  sharing,
  startCluster,
  startNode,
  startSentinel,
  startTwoSentinels,
}
