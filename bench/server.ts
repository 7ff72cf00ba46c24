import { join } from 'node:path'
import { median, printTable, ratio, shuffledOrder } from './measure'
import { applyLoad, type Load, requireWrk, start, type Subject } from './wrk'

// Two processes of one program can differ in speed for their whole life, so each is started several times.
const STARTS = Number(process.env.BENCH_STARTS ?? 10)
const ROUNDS_PER_START = 4
const WARM_UP_SECONDS = 2

const variant = (name: string): string[] => [join(__dirname, 'subject.js'), name]
const bare = { args: variant('bare'), constant: '203.0.113.200' }

const SUBJECTS: Subject[] = [
  { name: 'Bare Fastify', ...bare },
  { name: 'Bare Fastify again, as a control', ...bare },
  { name: 'An empty hook, echoing the header unchecked', args: variant('empty-hook') },
  { name: 'Plugin, reading `clientIp`', args: variant('plugin') },
  { name: 'Plugin, with a guard', args: variant('guard') },
  { name: '`trustProxy`, reading `ip`', args: variant('trust-proxy') },
  {
    name: 'Echo service, logs and limit off',
    args: [join(__dirname, '../examples/echo-service/main.js')],
    env: { ECHOIP_HOST: '127.0.0.1', ECHOIP_TRUSTED_PROXIES: '127.0.0.1, 10.0.0.0/8', ECHOIP_LOG_LEVEL: 'silent', ECHOIP_RATE_LIMIT: '0' },
  },
]

export async function benchServer (): Promise<void> {
  requireWrk()
  const loads = SUBJECTS.map((): Load[] => [])
  for (let started = 0; started < STARTS; started++) {
    const servers = await Promise.all(SUBJECTS.map(start))
    for (const { url } of servers) await applyLoad(url, WARM_UP_SECONDS)
    for (let round = 0; round < ROUNDS_PER_START; round++) {
      for (const index of shuffledOrder(servers.length)) loads[index].push(await applyLoad(servers[index].url, 1))
    }
    for (const { stop } of servers) stop()
  }
  const column = (index: number, field: keyof Load): number[] => loads[index].map((load) => load[field])
  printTable(`A whole server under wrk, ${loads[0].length} rounds`, ['Server', 'Requests a second', 'Share of bare', 'p50, ms', 'p99, ms'], SUBJECTS.map(({ name }, index) => [
    name,
    median(column(index, 'perSecond')).toFixed(0),
    index === 0 ? '1' : ratio(column(index, 'perSecond'), column(0, 'perSecond'), 3),
    (median(column(index, 'p50')) / 1000).toFixed(2),
    (median(column(index, 'p99')) / 1000).toFixed(2),
  ]))
}
