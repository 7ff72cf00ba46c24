import { median, printTable, ratioWithInterval, shuffledOrder } from './measure'
import { start, SUBJECTS } from './subjects'
import { applyLoad, type Load, requireWrk } from './wrk'

// Two processes of one program differ in speed by several per cent for their whole life, so each round starts new ones.
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 16)
const WARM_UP_SECONDS = 2

export async function benchServer (): Promise<void> {
  requireWrk()
  const loads = SUBJECTS.map((): Load[] => [])
  for (let round = 0; round < ROUNDS; round++) {
    const servers = await Promise.all(SUBJECTS.map((subject) => start(subject)))
    for (const server of servers) await applyLoad(server, WARM_UP_SECONDS)
    for (const index of shuffledOrder(servers.length)) loads[index].push(await applyLoad(servers[index], 1))
    for (const { stop } of servers) stop()
  }
  const column = (index: number, field: keyof Load): number[] => loads[index].map((load) => load[field])
  printTable(`A whole server under wrk, ${ROUNDS} rounds`, ['Server', 'Requests a second', 'Share of bare', 'p50, ms', 'p99, ms'], SUBJECTS.map(({ name }, index) => [
    name,
    median(column(index, 'perSecond')).toFixed(0),
    index === 0 ? '1' : ratioWithInterval(column(index, 'perSecond'), column(0, 'perSecond')),
    (median(column(index, 'p50')) / 1000).toFixed(2),
    (median(column(index, 'p99')) / 1000).toFixed(2),
  ]))
}
