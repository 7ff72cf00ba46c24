// The gateway beside Caddy and nginx. Each has one core, and wrk and the back end share the other.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { benchIdleStreams } from './gateway-streams'
import {
  backEndProgram,
  CADDY,
  CLIENT,
  GATEWAYS,
  run,
  type Running,
  scratchDirectory,
} from './gateways'
import { median, printTable, ratioWithInterval, shuffledOrder } from './measure'
import { requirePrograms } from './subjects'
import { applyLoad, type Load } from './wrk'

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 20)
const WARM_UP_RUNS = 4
const DENIED_CLIENT = '192.0.2.7'
const LARGE_ANSWER = randomBytes(1_000_000)
const ANSWERS = [
  { title: 'small answers', path: '/small' },
  { title: '1 MB answers', path: '/large' },
  { title: '1 MB answers in chunks', path: '/chunked' },
]

function ask(host: string, path: string, client: string): Promise<Response> {
  return fetch(`http://${host}${path}`, { headers: { 'x-forwarded-for': client } })
}

function load({ host }: Running, path: string): Promise<Load> {
  return applyLoad({ url: `http://${host}${path}`, refuses: false }, 1)
}

async function checkAnswers(name: string, { host }: Running): Promise<void> {
  const small = await ask(host, '/small', CLIENT)
  assert.equal(await small.text(), CLIENT, `${name} did not name the client`)
  for (const path of ['/large', '/chunked']) {
    const body = Buffer.from(await (await ask(host, path, CLIENT)).arrayBuffer())
    assert.ok(body.equals(LARGE_ANSWER), `${name} changed the answer of ${path}`)
  }
  const denied = await ask(host, '/small', `${DENIED_CLIENT}, 10.0.0.5`)
  assert.equal(denied.status, 403, `${name} did not refuse the denied client`)
}

/**
 * For each kind of answer, each gateway's load. Every round starts fresh processes, since one can
 * be twice as fast as the next.
 */
async function measureRound(directory: string, backEnd: string): Promise<Load[][]> {
  const running = await Promise.all(
    GATEWAYS.map(async ({ name, programFor }) => {
      const gateway = await run(0, directory, (place) => programFor(place, backEnd))
      await checkAnswers(name, gateway)
      return gateway
    }),
  )
  const warming = running.filter((_, index) => GATEWAYS[index].needsWarmUp)
  for (let left = WARM_UP_RUNS; left > 0; left--) {
    await Promise.all(warming.map((gateway) => load(gateway, '/small')))
  }
  const loads = ANSWERS.map((): Load[] => [])
  for (const [size, { path }] of ANSWERS.entries()) {
    await Promise.all(running.map((gateway) => load(gateway, path)))
    for (const index of shuffledOrder(running.length)) {
      loads[size][index] = await load(running[index], path)
    }
  }
  for (const { stop } of running) stop()
  return loads
}

function printRounds(title: string, rounds: Load[][]): void {
  const column = (index: number, field: keyof Load): number[] =>
    rounds.map((loads) => loads[index][field])
  printTable(
    `A gateway under wrk, ${title}, ${ROUNDS} fresh processes each`,
    [
      'Gateway',
      'Requests a second',
      'Slowest process',
      'Fastest process',
      'Times Caddy',
      'p50, ms',
      'p99, ms',
    ],
    GATEWAYS.map(({ name }, index) => [
      name,
      median(column(index, 'perSecond')).toFixed(0),
      Math.min(...column(index, 'perSecond')).toFixed(0),
      Math.max(...column(index, 'perSecond')).toFixed(0),
      ratioWithInterval(column(index, 'perSecond'), column(GATEWAYS.indexOf(CADDY), 'perSecond')),
      (median(column(index, 'p50')) / 1000).toFixed(2),
      (median(column(index, 'p99')) / 1000).toFixed(2),
    ]),
  )
}

export async function benchGateway(): Promise<void> {
  requirePrograms({ wrk: 'wrk', caddy: 'caddy', nginx: 'nginx' })
  const directory = scratchDirectory()
  writeFileSync(join(directory, 'large'), LARGE_ANSWER)
  const backEnd = await run(1, directory, backEndProgram)
  const rounds: Load[][][] = []
  while (rounds.length < ROUNDS) rounds.push(await measureRound(directory, backEnd.host))
  backEnd.stop()
  for (const [size, { title }] of ANSWERS.entries()) {
    printRounds(
      title,
      rounds.map((loads) => loads[size]),
    )
  }
  await benchIdleStreams(directory)
}
