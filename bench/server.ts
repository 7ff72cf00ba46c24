import { median, printTable, ratio, shuffledOrder } from './measure'
import { start, SUBJECTS } from './subjects'
import { applyLoad, type Load, requireWrk } from './wrk'

// Two processes of one program can differ in speed for their whole life, so each is started several times.
const STARTS = Number(process.env.BENCH_STARTS ?? 8)
const ROUNDS_PER_START = 4
const WARM_UP_SECONDS = 2

export async function benchServer (): Promise<void> {
  requireWrk()
  const loads = SUBJECTS.map((): Load[] => [])
  for (let started = 0; started < STARTS; started++) {
    const servers = await Promise.all(SUBJECTS.map((subject) => start(subject)))
    for (const server of servers) await applyLoad(server, WARM_UP_SECONDS)
    for (let round = 0; round < ROUNDS_PER_START; round++) {
      for (const index of shuffledOrder(servers.length)) loads[index].push(await applyLoad(servers[index], 1))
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
