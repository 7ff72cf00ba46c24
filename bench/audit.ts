import assert from 'node:assert/strict'
import Fastify, { type FastifyInstance } from 'fastify'
import clientIp from 'fastify-client-ip'
import { median, printTable } from './measure'

const CONTEXTS = 100
const ROUTES_IN_A_CONTEXT = 50
const ROUNDS = 5
const TARGET_MS = 1000

async function addRoutes(context: FastifyInstance): Promise<void> {
  const handler = async (): Promise<string> => 'ok'
  for (let index = 0; index < ROUTES_IN_A_CONTEXT; index++) {
    const guarded = [
      {},
      { config: { internalOnly: true } },
      { onRequest: clientIp.ipGuard({ allow: `198.51.100.${index}` }) },
    ]
    context.get(`/things${index}/:id`, guarded[index % guarded.length], handler)
  }
}

function millisecondsOf(work: () => unknown): number {
  const start = performance.now()
  work()
  return performance.now() - start
}

/** The audit keeps what it has read, so each round needs a new application. */
async function timeRound(): Promise<number[]> {
  const app = Fastify()
  await app.register(clientIp, { echo: false, filter: { deny: '192.0.2.0/24' } })
  for (let index = 0; index < CONTEXTS; index++) app.register(addRoutes, { prefix: `/v${index}` })
  await app.ready()

  const question = { ip: '203.0.113.7', url: '/v7/things1/42' }
  const check = (): void => assert.equal(app.ipAudit.check(question).admitted, false)
  const times = [app.ipAudit.routes, app.ipAudit.print, check, check].map(millisecondsOf)
  // Each GET route has a HEAD route too.
  assert.equal(app.ipAudit.routes().length, 2 * CONTEXTS * ROUTES_IN_A_CONTEXT)
  await app.close()
  return times
}

export async function benchAudit(): Promise<void> {
  const rounds: number[][] = []
  for (let round = 0; round < ROUNDS; round++) rounds.push(await timeRound())
  const calls = ['The first routes()', 'print()', 'The first check()', 'A later check()']
  printTable(
    `The audit of ${CONTEXTS * ROUTES_IN_A_CONTEXT} GET routes (target: under ${TARGET_MS} ms)`,
    ['Call', 'Median, ms', 'Worst, ms'],
    calls.map((call, index) => {
      const times = rounds.map((round) => round[index])
      return [call, median(times).toFixed(1), Math.max(...times).toFixed(1)]
    }),
  )
}
