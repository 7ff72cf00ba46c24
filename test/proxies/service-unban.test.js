const { openRanges } = require('fastify-client-ip')
const t = require('tap')
const { runNode, serviceEnvironment } = require('../helpers/programs')
const { PATIENTLY } = require('../helpers/service')
const { startNode } = require('./redis-servers')

/** A real Redis that holds `entries`, and `unban`, which gives the lines that the command prints. */
async function listOf(t, entries) {
  const url = `redis://127.0.0.1:${(await startNode(t)).port}`
  const ipRanges = await openRanges({ ranges: { banned: { redis: url } } })
  t.teardown(() => ipRanges.close())
  await ipRanges.add('banned', entries)
  async function unban(range) {
    const options = { ...serviceEnvironment({ REDIS_URL: url + PATIENTLY }), timeout: 30_000 }
    const { code, stdout, stderr } = await runNode(
      ['service/dist/main.js', 'unban', range],
      options,
    )
    t.strictSame({ code, stderr }, { code: 0, stderr: '' })
    return stdout.trimEnd().split('\n')
  }
  return { ipRanges, unban }
}

const namedIn = (lines) =>
  lines.filter((line) => line.includes('\t')).map((line) => line.split('\t')[0])

t.test('unban names the block that still bans an address, and leaves it', async (t) => {
  const { unban } = await listOf(t, ['2001:db8:1:2::/64', '2001:db8:1:3::/64', '2001:db8:1:2::8'])
  const stillBanned = (address) => [`${address} is still banned by:`, '2001:db8:1:2::/64\tno end']
  t.strictSame(await unban('2001:db8:1:2::7'), [
    '2001:db8:1:2::7 was not an entry.',
    ...stillBanned('2001:db8:1:2::7'),
  ])
  t.strictSame(await unban('2001:db8:1:2::8'), [
    '2001:db8:1:2::8 is removed.',
    ...stillBanned('2001:db8:1:2::8'),
  ])
  t.strictSame(await unban('2001:db8:1:2::/64'), ['2001:db8:1:2::/64 is removed.'])
})

t.test(
  'unban names the entries that ban the first address of a range, in any spelling',
  async (t) => {
    const [low, middle, high] = ['192.0.2.0/28', '192.0.2.20', '192.0.2.30-192.0.2.40']
    const { unban } = await listOf(t, [low, middle, high, '::/64'])
    t.equal((await unban('192.0.2.0/24'))[1], '192.0.2.0 is still banned by:')
    for (const [range, expected] of [
      ['192.0.2.15-192.0.2.30', [low]],
      ['192.0.2.20-192.0.2.29', [middle]],
      ['192.0.2.32/27', [high]],
      ['192.0.2.41-192.0.2.50', []],
      ['::ffff:192.0.2.40', [high]],
      ['0.0.0.0/0', []],
      ['::5-::9', ['::/64']],
    ]) {
      t.strictSame(namedIn(await unban(range)).sort(), expected, range)
    }
  },
)

t.test("unban names the ban of the IPv4 address inside a tunnel's", async (t) => {
  const BANNED = '203.0.113.7'
  const { ipRanges, unban } = await listOf(t, [BANNED])
  for (const [address, isBanned] of [
    ['64:ff9b::cb00:7107', true],
    ['2002:cb00:7107::1', true],
    ['2001:0:1:2:3:4:34ff:8ef8', true],
    ['2001:0:1:2:3:4:cb00:7107', false],
    ['2001:db8::cb00:7107', false],
  ]) {
    t.equal(ipRanges.check(address, { deny: 'banned' }).admitted, !isBanned, 'as the plugin judges')
    t.strictSame(namedIn(await unban(address)), isBanned ? [BANNED] : [], address)
  }
  for (const [range, expected] of [
    ['2002:cb00:7107:1::/64', [BANNED]],
    ['64:ff9b::cb00:7107-64:ff9b::cb00:7109', [BANNED]],
    ['64:ff9b::cb00:7200/120', []],
  ]) {
    t.strictSame(namedIn(await unban(range)), expected, range)
  }
})

t.test(
  'among many entries, unban shows ten that ban the address, and counts the rest',
  async (t) => {
    const others = Array.from({ length: 20_000 }, (_, at) => `10.1.${at >> 8}.${at & 255}`)
    const banning = Array.from({ length: 13 }, (_, at) => `10.1.${at * 6}.0-10.2.0.9`)
    const { unban } = await listOf(t, [...others, ...banning])
    const lines = await unban('10.2.0.1')
    t.equal(namedIn(lines).filter((range) => banning.includes(range)).length, 10)
    t.strictSame(lines.slice(12), ['And 3 more. "echoip bans" shows the entries.'])
  },
)

t.test('a comma alone is not a range', async (t) => {
  const variables = serviceEnvironment({
    REDIS_URL: `redis://127.0.0.1:${(await startNode(t)).port}${PATIENTLY}`,
  })
  for (const name of ['ban', 'unban']) {
    const { stdout, stderr } = await runNode(['service/dist/main.js', name, ' , '], {
      ...variables,
      timeout: 30_000,
    })
    t.equal(stdout, '')
    t.match(stderr, `${name} takes one range.`)
  }
})
