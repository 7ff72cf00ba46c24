// A replica that loads a list from Redis, then reports when it refuses each address that it is
// sent: node redis-subject.js <the port of Redis>
import { setImmediate as nextTurn } from 'node:timers/promises'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'
import { Redis } from 'ioredis'

/** The returned function stops the watch. A turn's processor time is capped at its length. */
function watchStalls(): () => object {
  const start = performance.now()
  let [stall, cpuStall, last, lastUsage] = [0, 0, start, process.cpuUsage()]
  function tick(): void {
    const { user, system } = process.cpuUsage(lastUsage)
    const length = performance.now() - last
    stall = Math.max(stall, length)
    cpuStall = Math.max(cpuStall, Math.min(length, (user + system) / 1000))
    last = performance.now()
    lastUsage = process.cpuUsage()
  }
  const timer = setInterval(tick, 1)
  return () => {
    tick()
    clearInterval(timer)
    return { stall, cpuStall, time: last - start }
  }
}

async function main(port: number): Promise<void> {
  const redis = new Redis({ host: '127.0.0.1', port, lazyConnect: true })
  // A first application, with an empty list, keeps the loading of code out of the measurement.
  await Fastify().register(clientIp, { ranges: { empty: { redis } } })

  const app = Fastify({ pluginTimeout: 0 })
  const stopWatch = watchStalls()
  await app.register(clientIp, { ranges: { banned: { redis } }, filter: { deny: 'banned' } })
  const stalls = stopWatch()
  await app.get('/', async () => 'hello').ready()

  async function awaitRefusal(remoteAddress: string): Promise<void> {
    process.send?.('watching')
    while ((await app.inject({ url: '/', remoteAddress })).statusCode === 200) await nextTurn()
    process.send?.('refused')
  }
  process.on('message', (address: string) => void awaitRefusal(address))
  process.on('disconnect', () => process.exit())
  process.send?.({ size: app.ipRanges.status()[0].size, ...stalls })
}

void main(Number(process.argv[2]))
