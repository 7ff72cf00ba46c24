import { median, printTable, ratioWithInterval, shuffledOrder } from './measure'
import { BARE, start, type Subject, SUBJECTS, requirePrograms } from './subjects'
import { applyLoad, type Load } from './wrk'

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 20)
const WARM_UP_RUNS = 5

/**
 * Each round starts new processes, because two processes of the same program can differ in speed
 * by several per cent for as long as they live. The two start together and are never idle for
 * long, because V8 collects garbage in an idle process in a way that can slow it permanently.
 */
async function compare(pair: Subject[]): Promise<Load[]> {
  const servers = await Promise.all(pair.map((subject) => start(subject)))
  // The warm-up takes several runs, because V8 compiles much of the server again when the first
  // connections close.
  for (let run = 0; run < WARM_UP_RUNS; run++) {
    await Promise.all(servers.map((server) => applyLoad(server, 1)))
  }
  const loads: Load[] = []
  for (const index of shuffledOrder(pair.length)) loads[index] = await applyLoad(servers[index], 1)
  for (const { stop } of servers) stop()
  return loads
}

export async function benchServer(): Promise<void> {
  requirePrograms({ wrk: 'wrk' })
  const pairs = SUBJECTS.map((subject) => ({
    subject,
    baseline: subject.baseline ?? BARE,
    rounds: [] as Load[][],
  }))
  for (let round = 0; round < ROUNDS; round++) {
    for (const { subject, baseline, rounds } of pairs) {
      rounds.push(await compare([subject, baseline]))
    }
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
