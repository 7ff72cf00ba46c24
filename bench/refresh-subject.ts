// One refresh of a long list, in a process of its own:
// node refresh-subject.js <source as JSON> <the file to change> <its next version>
import { renameSync } from 'node:fs'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

async function main([source, file, next]: string[]): Promise<void> {
  const app = Fastify()
  await app.register(clientIp, {
    ranges: { list: { ...JSON.parse(source), refresh: 300 } },
    filter: { deny: 'list' },
  })
  await app.ready()
  const status = (): ReturnType<typeof app.ipRanges.status>[0] => app.ipRanges.status()[0]

  /** The longest stall and the processor time, in milliseconds, until the condition holds. */
  async function watch(until: () => boolean): Promise<number[]> {
    const delays = monitorEventLoopDelay({ resolution: 1 })
    const before = process.cpuUsage()
    delays.enable()
    while (!until()) await sleep(20)
    const { user, system } = process.cpuUsage(before)
    return [delays.max / 1e6, (user + system) / 1000]
  }

  function watchNextLoad(): Promise<number[]> {
    const since = Number(status().loadedAt)
    return watch(() => Number(status().loadedAt) > since)
  }

  const { size } = status()
  renameSync(next, file)
  const [loadStall, cpu] = await watch(() => status().size !== size || status().stale)
  // The cache is written after the swap.
  const [cacheStall] = await watchNextLoad()
  const unchanged = await watchNextLoad()
  console.log(
    JSON.stringify({
      ...status(),
      stall: Math.max(loadStall, cacheStall),
      cpu,
      unchanged,
    }),
  )
  await app.close()
}

void main(process.argv.slice(2))
