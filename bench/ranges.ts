import assert from 'node:assert/strict'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import Fastify from 'fastify'
import clientIp, { createResolver } from 'fastify-client-ip'
import { type Contender, median, printTable, ratio, retainedBytes, timeInTurn } from './measure'
import { publicIpv4, publicIpv6, randomBelow, type Request, requestWith } from './traffic'

const MILLION = 1_000_000
// Enough that the lookups in the large list do not all stay in the processor's cache.
const LOOKUPS = 65_536
const CLIENT = '203.0.113.7'

interface ListContender extends Contender<Request> {
  readonly buildMs: number
  readonly bytes: number
}

/** Half of the hops are in the list, so that the walk passes over them. */
function contender(list: string[], randomAddress: () => string): ListContender {
  const members = new Set(list)
  const hops = Array.from({ length: LOOKUPS }, (_, index) =>
    index % 2 === 0 ? list[randomBelow(list.length)] : randomAddress(),
  )
  const inputs = hops.map((hop) => requestWith('x-forwarded-for', [CLIENT, hop]))
  const trust = ['10.0.0.0/8', list.join('\n')]

  const before = retainedBytes()
  const start = performance.now()
  const { ip } = createResolver({ trust })
  const buildMs = performance.now() - start
  const bytes = retainedBytes() - before
  // Passing `trust` as the message keeps the list's text alive until here. If it were collected
  // earlier, the retained bytes would come out too low.
  assert.deepEqual(
    inputs.map(ip),
    hops.map((hop) => (members.has(hop) ? CLIENT : hop)),
    trust[0],
  )
  return { inputs, run: ip, buildMs, bytes }
}

async function millisecondsToLoad(list: string[]): Promise<number> {
  const directory = mkdtempSync(join(tmpdir(), 'bench-'))
  const file = join(directory, 'list.txt')
  writeFileSync(file, list.join('\n'))
  const app = Fastify()
  const start = performance.now()
  await app.register(clientIp, { ranges: { list: { file } } })
  const elapsed = performance.now() - start
  await app.close()
  rmSync(directory, { recursive: true })
  return elapsed
}

export async function benchRanges(): Promise<void> {
  const rows: string[][] = []
  for (const [family, randomAddress] of Object.entries({ IPv4: publicIpv4, IPv6: publicIpv6 })) {
    const list = Array.from({ length: MILLION }, randomAddress)
    const large = contender(list, randomAddress)
    const [tenTimes, millionTimes] = timeInTurn([
      contender(list.slice(0, 10), randomAddress),
      large,
    ])
    rows.push([
      family,
      median(tenTimes).toFixed(0),
      median(millionTimes).toFixed(0),
      ratio(millionTimes, tenTimes),
      (large.bytes / 1e6).toFixed(0),
      large.buildMs.toFixed(0),
      (await millisecondsToLoad(list)).toFixed(0),
    ])
  }
  printTable(
    'A million ranges',
    [
      'Family',
      'Ten, ns',
      'A million, ns',
      'Times the cost',
      'Retained, MB',
      'Build, ms',
      'From a file, ms',
    ],
    rows,
  )
}
