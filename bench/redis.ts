import assert from 'node:assert/strict'
import { type ChildProcess, fork, spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'
import { Redis } from 'ioredis'
import { median, printTable } from './measure'
import { freePort } from './subjects'

const MILLION = 1_000_000
const BANS = 2000
const RUNS = 3

type Load = Record<'size' | 'stall' | 'cpuStall' | 'time', number>

const addressAt = (n: number): string => `11.${n >> 16}.${(n >> 8) & 255}.${n & 255}`

/** Another process with the list, and what it measured while it loaded. */
async function startReplica(port: number): Promise<{ child: ChildProcess; load: Load }> {
  const child = fork(join(__dirname, 'redis-subject.js'), [String(port)], { execArgv: [] })
  const [load] = await once(child, 'message')
  return { child, load }
}

/** Milliseconds from each `add` until the other process reports that it has refused a request. */
async function timeBans(redis: Redis, port: number): Promise<number[]> {
  const app = Fastify()
  await app.register(clientIp, { ranges: { banned: { redis } } })
  const { child } = await startReplica(port)
  const times: number[] = []
  for (let n = 0; n < BANS; n++) {
    child.send(addressAt(n))
    await once(child, 'message')
    const start = performance.now()
    await Promise.all([once(child, 'message'), app.ipRanges.add('banned', addressAt(n))])
    times.push(performance.now() - start)
  }
  child.kill()
  await app.close()
  return times.sort((left, right) => left - right)
}

async function timeFirstLoads(redis: Redis, port: number): Promise<string[][]> {
  const end = Date.now() + 3_600_000
  for (let start = 0; start < MILLION; start += 10_000) {
    const members = Array.from({ length: 10_000 }, (_, n) => [end + n, addressAt(start + n)])
    await redis.zadd('{fastify-client-ip:banned}:entries', ...members.flat())
  }
  const loads: Load[] = []
  for (let run = 0; run < RUNS; run++) {
    const { child, load } = await startReplica(port)
    child.kill()
    assert.equal(load.size, MILLION)
    loads.push(load)
  }
  const row = (name: string, field: 'stall' | 'cpuStall' | 'time'): string[] => {
    const values = loads.map((load) => load[field])
    return [name, `${median(values).toFixed(0)} (worst run ${Math.max(...values).toFixed(0)})`]
  }
  return [
    row('First load of a million: longest stall, by the clock', 'stall'),
    row('The same, in processor time', 'cpuStall'),
    row('The whole load', 'time'),
  ]
}

export async function benchRedis(): Promise<void> {
  const port = await freePort()
  const settings = ['--bind', '127.0.0.1', '--port', String(port), '--save', '']
  const server = spawn('redis-server', settings, { stdio: 'ignore' })
  // The first attempts to connect fail, while the server starts.
  const redis = new Redis({ host: '127.0.0.1', port }).on('error', () => undefined)
  try {
    await redis.ping()
    const times = await timeBans(redis, port)
    printTable(
      'A list in Redis',
      ['Work', 'ms'],
      [
        ['From add to a refusal on another process, median', median(times).toFixed(1)],
        ['The same, 99th percentile', times[Math.ceil(BANS * 0.99) - 1].toFixed(1)],
        ...(await timeFirstLoads(redis, port)),
      ],
    )
  } finally {
    redis.disconnect()
    server.kill()
  }
}
