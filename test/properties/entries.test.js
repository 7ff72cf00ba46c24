const assert = require('node:assert/strict')
const { mock } = require('node:test')
const fc = require('fast-check')
const { Address } = require('../../dist/lib/core/address/address')
const { parseAddress } = require('../../dist/lib/core/address/parse')
const { parseEntry } = require('../../dist/lib/core/lists/editable/entry')
const { ExpiringSet } = require('../../dist/lib/core/lists/editable/expiring-set')
const { RangeRegistry } = require('../../dist/lib/core/lists/registry')
const { check, checkOnce } = require('./check')

// Windows of 32 addresses, so that entries overlap. Most lie across a word's end or its sign bit.
const WINDOW = 32
const WINDOWS = [
  { bits: 32, base: 0xcb007100n },
  { bits: 32, base: 0x7ffffff0n },
  { bits: 128, base: (0x20010db8n << 96n) + 0x7ffffff0n },
  { bits: 128, base: (0x20010db8n << 96n) + (1n << 64n) - 16n },
]

function spell({ bits, base }, offset) {
  const hex = (base + BigInt(offset)).toString(16).padStart(bits / 4, '0')
  return bits === 32 ? [...Buffer.from(hex, 'hex')].join('.') : hex.match(/.{4}/g).join(':')
}

function addressOf(text) {
  const address = new Address()
  assert.ok(parseAddress(text, address))
  return address
}

function rangeOf(window, first, last, text) {
  return { window, first, last, text, key: `${WINDOWS.indexOf(window)} ${first} ${last}` }
}

const window = fc.constantFrom(...WINDOWS)
const offset = fc.nat(WINDOW - 1)
const range = fc.oneof(
  fc.tuple(window, offset).map(([w, at]) => rangeOf(w, at, at, spell(w, at))),
  fc.tuple(window, offset, fc.nat(4)).map(([w, at, hostBits]) => {
    const first = (at >> hostBits) << hostBits
    return rangeOf(w, first, first + 2 ** hostBits - 1, `${spell(w, at)}/${w.bits - hostBits}`)
  }),
  fc.tuple(window, offset, fc.nat(7)).map(([w, first, more]) => {
    const last = Math.min(first + more, WINDOW - 1)
    return rangeOf(w, first, last, `${spell(w, first)}-${spell(w, last)}`)
  }),
)
const ranges = fc.array(range, { maxLength: 6 })
const duration = fc.integer({ min: 1, max: 30 }).map((tenths) => tenths * 100)
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ add: ranges, ttl: fc.option(duration) }) },
  { weight: 2, arbitrary: fc.record({ remove: ranges }) },
  { weight: 1, arbitrary: fc.record({ removeNth: fc.nat() }) },
  { weight: 2, arbitrary: fc.record({ wait: duration, isTimerLate: fc.boolean() }) },
  { weight: 1, arbitrary: fc.record({ set: ranges }) },
)

async function withClock(run) {
  const clock = { now: 0 }
  performance.now = () => clock.now
  mock.timers.enable({ apis: ['setTimeout'] })
  try {
    await run(clock)
  } finally {
    mock.timers.reset()
    delete performance.now
  }
}

const textsOf = (items) => items.map(({ text }) => text)
const PROBES = WINDOWS.flatMap((window) =>
  Array.from({ length: WINDOW + 2 }, (_, index) => {
    return { window, at: index - 1, address: addressOf(spell(window, index - 1)) }
  }),
)

async function apply(step, registry, naive, clock) {
  if ('add' in step) {
    const options = step.ttl === null ? {} : { ttl: step.ttl }
    await registry.editorOf('bans').add(textsOf(step.add), options)
    for (const item of step.add) {
      const end = Math.max(clock.now + (step.ttl ?? Infinity), naive.get(item.key)?.end ?? 0)
      naive.set(item.key, { ...item, end })
    }
  } else if ('set' in step) {
    const distinct = new Map(step.set.map((item) => [item.key, item]))
    registry.set('bans', textsOf([...distinct.values()]))
    naive.clear()
    for (const [key, item] of distinct) naive.set(key, { ...item, end: Infinity })
  } else if ('wait' in step) {
    clock.now += step.wait
    if (!step.isTimerLate) mock.timers.tick(step.wait)
    for (const [key, { end }] of naive) if (end <= clock.now) naive.delete(key)
  } else {
    const items = step.remove ?? [...naive.values()].splice(step.removeNth % naive.size, 1)
    await registry.editorOf('bans').remove(textsOf(items))
    for (const { key } of items) naive.delete(key)
  }
}

check(
  'adds, removes and expiries agree with a naive list',
  40,
  [fc.array(step, { maxLength: 25, size: 'max' })],
  (steps) =>
    withClock(async (clock) => {
      const registry = new RangeRegistry({ ranges: { bans: [] } })
      const matcher = registry.compile('bans', 'deny')
      const naive = new Map()
      for (const step of steps) {
        await apply(step, registry, naive, clock)
        const items = [...naive.values()]
        for (const { window, at, address } of PROBES) {
          const holds = (item) => item.window === window && item.first <= at && at <= item.last
          assert.equal(matcher.has(address), items.some(holds))
        }
        assert.equal(registry.status()[0].size, naive.size)
        const listed = await registry.editorOf('bans').entries()
        assert.deepEqual(
          listed.map(({ range, expiresAt }) => [range, expiresAt === null]).sort(),
          items.map(({ text, end }) => [parseEntry(text, '').text, end === Infinity]).sort(),
        )
      }
    }),
)

check("an entry's text reads back as the same entry", 200, [range], ({ text }) => {
  const entry = parseEntry(text, '')
  assert.deepEqual(parseEntry(entry.text, ''), entry)
})

checkOnce('crowded shards grow, close their gaps, and are freed by the sweep', () =>
  withClock(async (clock) => {
    const set = new ExpiringSet()
    const texts = Array.from({ length: 30_000 }, (_, index) => spell(WINDOWS[0], index))
    const entries = texts.map((text) => parseEntry(text, ''))
    const addresses = texts.map(addressOf)
    const passTime = (milliseconds) => {
      clock.now += milliseconds
      mock.timers.tick(milliseconds)
      for (let turn = 0; turn < 50; turn++) mock.timers.tick(1)
    }
    const assertHolds = (isKept) => {
      assert.ok(addresses.every((address, index) => set.has(address) === isKept(index)))
      assert.equal(set.stored, addresses.filter((_, index) => isKept(index)).length)
    }
    entries.forEach((entry, index) => set.put(entry, index % 3 === 0 ? 9000 : 1000))
    entries.forEach((entry, index) => index % 2 === 0 && set.delete(entry))
    assertHolds((index) => index % 2 === 1)
    passTime(3000)
    assertHolds((index) => index % 6 === 3)
    passTime(9000)
    assertHolds(() => false)
  }),
)
