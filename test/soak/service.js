// The real gateway, with honest clients among slow ones, while Redis and the back end are stopped and started.
const { once } = require('node:events')
const { readdirSync } = require('node:fs')
const https = require('node:https')
const { join } = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { freePort, request, serve, until } = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { HTTP1, HTTP2, slowClientsBackEnd } = require('../helpers/slow-clients')
const { startRedis } = require('../proxies/servers')

const ROUNDS = 7
const WARM_UP_ROUNDS = 2
const PHASE_MS = 1000
const LIMIT = 100
// Few enough to fill the limiter's memory while it warms up, and enough to keep each under the limit.
const HONEST_ADDRESSES = 8192
const MAX_GROWTH_BYTES = 2 * 2 ** 20

t.setTimeout(0)
t.test('soak of the service', { timeout: 0 }, async (t) => {
  const backEnd = await serve(t, () => {})
  slowClientsBackEnd(backEnd.server)
  const { cert: ca, certFile, keyFile } = await certificate(t)
  const redisPort = await freePort()
  let redis = await startRedis(t, redisPort)
  const service = await spawnService(
    t,
    {
      ...{
        GATEWAY_TARGET: backEnd.url,
        TLS_CERT: certFile,
        TLS_KEY: keyFile,
        TRUSTED_PROXIES: '127.0.0.1',
        HEADER: 'x-forwarded-for',
      },
      ...{ RATE_LIMIT: LIMIT, REDIS_URL: `redis://127.0.0.1:${redisPort}`, METRICS_PORT: 0 },
      ...{ HEADER_TIMEOUT_MS: 2000, REQUEST_TIMEOUT_MS: 2000, IDLE_TIMEOUT_MS: 2000 },
    },
    {
      NODE_OPTIONS: `--expose-gc --require ${JSON.stringify(join(__dirname, 'report-memory.js'))}`,
    },
  )
  const metric = async (name) =>
    Number(
      new RegExp(`^echoip_${name} (\\d+)`, 'm').exec(
        (await request({ port: service.metricsPort, path: '/metrics' })).body,
      )[1],
    )

  // Odd while the back end is down. A request counts as sent to a healthy one if this stays at one even number.
  let outages = 0
  let honest = 0
  const failures = []

  async function runRound(round) {
    const agent = new https.Agent({ keepAlive: true, ca })
    const ask = (client) =>
      request({ port: service.port, ca, agent, headers: { 'x-forwarded-for': client } }).catch(
        (error) => ({ status: error.code }),
      )
    let isRunning = true
    async function beHonest() {
      while (isRunning) {
        const [before, number] = [outages, honest++ % HONEST_ADDRESSES]
        const { status, body } = await ask(`32.0.${number >> 8}.${number & 255}`)
        const wasHealthy = before === outages && before % 2 === 0
        if (!(status === 200 && body === 'ok') && (wasHealthy || status !== 502)) {
          failures.push(status)
        }
      }
    }
    /** Paced so that the allowance runs out only after Redis has gone. */
    async function beGreedy() {
      let admitted = 0
      let limited = 0
      for (; isRunning || (limited === 0 && admitted <= LIMIT); await sleep(10)) {
        if ((await ask(`33.0.0.${round}`)).status === 429) limited++
        else admitted++
      }
      return admitted
    }
    const slow = [...Object.values(HTTP1), ...Object.values(HTTP2)].map((start, index) =>
      start({ port: service.port, ca, localAddress: `127.0.${round + 1}.${index + 1}` }),
    )
    const clients = Promise.all([beGreedy(), beHonest(), beHonest(), beHonest(), beHonest()])

    await sleep(PHASE_MS)
    redis.child.kill('SIGKILL')
    await sleep(PHASE_MS)
    // Every other round, the slow clients must be ended by their deadlines alone.
    if (round % 2 === 0) {
      outages++
      backEnd.server.close().closeAllConnections()
      await sleep(PHASE_MS / 2)
      await once(backEnd.server.listen(backEnd.port, '127.0.0.1'), 'listening')
      await sleep(PHASE_MS / 10)
      outages++
    }
    redis = await startRedis(t, redisPort)
    await until(async () => (await metric('redis_up')) === 1)
    await sleep(PHASE_MS)
    isRunning = false
    const [admitted] = await clients
    agent.destroy()
    await until(async () => (await metric('open_connections')) === 0)
    for (const leave of slow) leave()
    return admitted
  }

  async function footprint() {
    backEnd.server.closeIdleConnections()
    await sleep(PHASE_MS / 2)
    service.output.stdout = ''
    service.child.kill('SIGUSR2')
    const { bytes } = await until(() => service.logs().find(({ msg }) => msg === 'memory'))
    return { bytes, descriptors: readdirSync(`/proc/${service.child.pid}/fd`).length }
  }

  const rounds = []
  for (let round = 0; round < ROUNDS; round++) {
    rounds.push({ admitted: await runRound(round), ...(await footprint()) })
  }

  const [first, last] = [rounds[WARM_UP_ROUNDS], rounds.at(-1)]
  t.comment(
    `MiB and descriptors after each round: ${rounds.map(({ bytes, descriptors }) => `${(bytes / 2 ** 20).toFixed(1)}/${descriptors}`).join(' ')}`,
  )
  t.strictSame(failures, [], `no failure in ${honest} honest requests`)
  t.strictSame(
    rounds.map(({ admitted }) => admitted),
    rounds.map(() => LIMIT),
    'a greedy client gets its limit, and no more',
  )
  t.ok((await metric('rate_limit_fallbacks_total')) > 0, 'Redis was missed')
  t.ok(last.bytes - first.bytes < MAX_GROWTH_BYTES, 'memory is flat')
  t.ok(last.descriptors <= first.descriptors, 'open descriptors are flat')
  t.equal(service.output.stderr, '')
})
