import { median, printTable, ratioWithInterval, shuffledOrder } from './measure'
import { BARE, start, type Subject, SUBJECTS } from './subjects'
import { applyLoad, type Load, requireWrk } from './wrk'

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 20)
const WARM_UP_RUNS = 5

/**
 * Each round has new processes, since two of one program differ in speed by several per cent for their whole life.
 * They start together and are never idle for long, since V8's collection of an idle process can slow it for good.
 */
async function compare(pair: Subject[]): Promise<Load[]> {
  const servers = await Promise.all(pair.map((subject) => start(subject)))
  // In several runs, since the first connections to close make V8 compile much of the server again.
  for (let run = 0; run < WARM_UP_RUNS; run++)
    await Promise.all(servers.map((server) => applyLoad(server, 1)))
  const loads: Load[] = []
  for (const index of shuffledOrder(pair.length)) loads[index] = await applyLoad(servers[index], 1)
  for (const { stop } of servers) stop()
  return loads
}

export async function benchServer(): Promise<void> {
  requireWrk()
  const pairs = SUBJECTS.map((subject) => ({
    subject,
    baseline: subject.baseline ?? BARE,
    rounds: [] as Load[][],
  }))
  for (let round = 0; round < ROUNDS; round++) {
    for (const { subject, baseline, rounds } of pairs)
      rounds.push(await compare([subject, baseline]))
  }
  printTable(
    `A whole server under wrk, ${ROUNDS} rounds`,
    ['Server', 'Requests a second', 'Share', 'Of', 'p50, ms', 'p99, ms'],
    pairs.map(({ subject, baseline, rounds }) => {
      const column = (field: keyof Load, side = 0): number[] =>
        rounds.map((loads) => loads[side][field])
      return [
        subject.name,
        median(column('perSecond')).toFixed(0),
        ratioWithInterval(column('perSecond'), column('perSecond', 1)),
        baseline.name,
        (median(column('p50')) / 1000).toFixed(2),
        (median(column('p99')) / 1000).toFixed(2),
      ]
    }),
  )
}
