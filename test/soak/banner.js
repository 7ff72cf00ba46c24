// One process of bans.js: node banner.js <the port of Redis>
const { randomInt } = require('node:crypto')
const { setTimeout: sleep } = require('node:timers/promises')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const Redis = require('ioredis')

const redis = new Redis({ host: '127.0.0.1', port: Number(process.argv[2]), lazyConnect: true })
const app = Fastify().register(clientIp, { ranges: { banned: { redis } } })
let isRunning = false
let running

function changeAtRandom() {
  const range = `198.51.${randomInt(4)}.${randomInt(256)}`
  if (randomInt(3) === 0) return app.ipRanges.remove('banned', range)
  const options = [{}, { ttl: 600_000 }, { ttl: randomInt(1, 200) }][randomInt(3)]
  return app.ipRanges.add('banned', range, options)
}

async function keepChanging() {
  const counts = { stored: 0, rejected: 0 }
  while (isRunning) {
    try {
      await changeAtRandom()
      counts.stored++
    } catch (error) {
      if (error.code !== 'FST_CLIENT_IP_SOURCE_FAILED') throw error
      counts.rejected++
    }
    await sleep(2)
  }
  return counts
}

const ANSWERS = {
  start() {
    isRunning = true
    running = keepChanging()
    return 'started'
  },
  stop() {
    isRunning = false
    return running
  },
  entries: async () => (await app.ipRanges.entries('banned')).map(({ range }) => range).sort(),
}

process.on('message', async (question) => process.send(await ANSWERS[question]()))
process.on('disconnect', () => app.close())
app.ready().then(() => process.send('ready'))
