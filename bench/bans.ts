import assert from 'node:assert/strict'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { Address } from '../lib/core/address/address'
import { RangeRegistry } from '../lib/core/lists/registry'
import { describeConnection } from '../lib/core/resolve/connection'
import { compilePolicy } from '../lib/core/resolve/policy'
import { resolve } from '../lib/core/resolve/resolve'
import { judge } from '../lib/core/rules/judge'
import { readRules } from '../lib/core/rules/read-rules'
import { compileGuard, type Guard } from '../lib/core/rules/rules'
import { median, printTable, ratio, retainedBytes, shuffledOrder, timeInTurn } from './measure'
import { publicIpv4, publicIpv6, type Request, requests } from './traffic'

const MILLION = 1_000_000
const BATCH = 1000
const HOUR = 3_600_000
const ADD_ROUNDS = 101
const ADDS_IN_A_ROUND = 200
// Long enough to add a million entries before the first one ends.
const EXPIRY_MS = 12_000
const OPTIONS = { trust: '10.0.0.0/8', ranges: { bans: [] } }

interface Family {
  readonly name: string
  /** A different key for each number. No client of the benchmark has one. */
  readonly keyAt: (index: number) => string
  readonly client: () => string
}

const FAMILIES: Family[] = [
  {
    name: 'IPv4',
    keyAt: (n) => `${128 + (n & 31)}.${(n >> 5) & 255}.${n >> 13}.7`,
    client: publicIpv4,
  },
  {
    name: 'IPv6',
    keyAt: (n) => `2001:db8:${(n >> 12).toString(16)}:${(n & 4095).toString(16)}::/64`,
    client: publicIpv6,
  },
]

const keysFrom = ({ keyAt }: Family, first: number, count: number): string[] =>
  Array.from({ length: count }, (_, index) => keyAt(first + index))

async function filled(family: Family, size: number, end: number): Promise<RangeRegistry> {
  const registry = new RangeRegistry(OPTIONS)
  for (let first = 0; first < size; first += BATCH) {
    const ttl = end - performance.now()
    await registry.editorOf('bans').add(keysFrom(family, first, BATCH), { ttl })
    await nextTurn()
  }
  assert.equal(registry.status()[0].size, size)
  return registry
}

/** For each list, the nanoseconds of one `add` in each round. */
async function timeAdds(family: Family, registries: RangeRegistry[]): Promise<number[][]> {
  const times = registries.map((): number[] => [])
  for (let round = 0; round < ADD_ROUNDS; round++) {
    const keys = keysFrom(family, MILLION + round * ADDS_IN_A_ROUND, ADDS_IN_A_ROUND)
    for (const index of shuffledOrder(registries.length)) {
      const editor = registries[index].editorOf('bans')
      const start = performance.now()
      for (const key of keys) await editor.add(key, { ttl: HOUR })
      times[index].push(((performance.now() - start) * 1e6) / keys.length)
      await editor.remove(keys)
    }
  }
  return times
}

function resolveAndJudge(registry: RangeRegistry): (request: Request) => string {
  const policy = compilePolicy(OPTIONS, registry)
  const written = readRules({ deny: 'bans' }, 'filter', 'fixed')
  const { rules } = compileGuard(written, 'filter', { registry, databases: null }) as Guard
  const [peer, client] = [new Address(), new Address()]
  return (request) => {
    const connection = describeConnection(request.socket, null, peer)
    return judge(rules, resolve(policy, connection, request, client)) ?? 'admitted'
  }
}

async function compareCosts(family: Family): Promise<string[][]> {
  const end = performance.now() + HOUR
  const empty = await filled(family, 0, end)
  const small = await filled(family, BATCH, end)
  const large = await filled(family, MILLION, end)
  const inputs = requests(() => [family.client()])
  const contenders = [empty, large].map((registry) => ({ inputs, run: resolveAndJudge(registry) }))
  for (const { run } of contenders) assert.ok(inputs.every((each) => run(each) === 'admitted'))
  const [banned] = requests(() => [family.keyAt(7).replace('/64', '1')])
  assert.equal(contenders[1].run(banned), 'denied')

  const rowOf = (work: string, [before, after]: number[][]): string[] => [
    `${family.name}: ${work}`,
    median(before).toFixed(0),
    median(after).toFixed(0),
    ratio(after, before, 2),
  ]
  const rows = [
    rowOf('add, against a thousand (target: 3)', await timeAdds(family, [small, large])),
    rowOf('a request, against an empty list', timeInTurn(contenders)),
  ]
  for (const registry of [empty, small, large]) registry.editable.close()
  return rows
}

async function withLongestStall<Result>(work: () => Promise<Result>): Promise<[Result, string]> {
  const delays = monitorEventLoopDelay({ resolution: 1 })
  delays.enable()
  await sleep(5)
  const result = await work()
  await sleep(5)
  delays.disable()
  return [result, (delays.max / 1e6).toFixed(1)]
}

async function expireTogether(family: Family): Promise<string[]> {
  const before = retainedBytes()
  const growth = (): string => ((retainedBytes() - before) / 2 ** 20).toFixed(1)
  const end = performance.now() + EXPIRY_MS
  const [registry, filling] = await withLongestStall(() => filled(family, MILLION, end))
  const whenFull = growth()
  await sleep(end - performance.now())
  const [, expiring] = await withLongestStall(async () => {
    while (registry.editorOf('bans').store.set.stored > 0) await sleep(50)
  })
  const afterwards = growth()
  assert.equal(registry.status()[0].size, 0)
  return [family.name, filling, expiring, whenFull, afterwards]
}

export async function benchBans(): Promise<void> {
  const expiries: string[][] = []
  for (const family of FAMILIES) expiries.push(await expireTogether(family))
  printTable(
    'A million entries that expire together (target: no stall over 25 ms)',
    ['Keys', 'Stall while adding, ms', 'While expiring, ms', 'MiB when full', 'MiB afterwards'],
    expiries,
  )
  const costs: string[][] = []
  for (const family of FAMILIES) costs.push(...(await compareCosts(family)))
  printTable(
    'Costs at a million entries',
    ['Work', 'Before, ns', 'At a million, ns', 'Times'],
    costs,
  )
}
