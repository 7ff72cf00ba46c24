const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { parseEntry } = require('../../dist/lib/core/lists/editable/entry')
const { MemoryList } = require('../../dist/lib/core/lists/editable/memory-list')
const { ask, INSIDER, start, status, STRANGER } = require('../integrations/recipes')

const coded = (kind) => ({ code: `FST_CLIENT_IP_${kind}` })
const rangesOf = async (app) => (await app.ipRanges.entries('bans')).map((e) => e.range).sort()

async function build(t, options) {
  const lines = []
  const app = Fastify({
    disableRequestLogging: true,
    logger: { level: 'info', stream: { write: (line) => lines.push(JSON.parse(line)) } },
  })
  t.teardown(() => app.close())
  await app.register(clientIp, {
    trust: 'loopback',
    ranges: { bans: [] },
    filter: { deny: 'bans' },
    ...options,
  })
  app.get('/', async (request) => request.clientIpKey)
  app.get('/ask', { config: { ipFilter: false } }, async (request) =>
    request.clientIpAllowed({ deny: 'bans' }),
  )
  await app.ready()
  lines.length = 0
  return { app, lines, ...app.ipRanges }
}

t.test('every kind of key bans its client, for guards, the audit and questions', async (t) => {
  const { app, add, remove, lines } = await build(t)
  for (const ip of [
    STRANGER,
    '2001:db8:1:2::9',
    '64:ff9b::c000:209',
    '64:ff9b:1::c000:209',
    '::ffff:198.51.100.1',
  ]) {
    const key = (await ask(app, ip, '/')).body
    t.equal((await ask(app, ip, '/ask')).body, 'true')
    await add('bans', key, { ttl: 60_000 })
    t.equal(await status(app, ip, '/'), 404, key)
    t.equal(lines.splice(0).find(({ refusal }) => refusal).item, 'bans')
    t.equal((await ask(app, ip, '/ask')).body, 'false')
    t.match(app.ipAudit.check({ ip, url: '/' }), { admitted: false, item: 'bans' })
    await remove('bans', key)
    t.equal(await status(app, ip, '/'), 200)
  }
})

t.test('the spellings of a range are one entry', async (t) => {
  const { app, add } = await build(t)
  await add('bans', '192.0.2.9/24, 192.0.2.*, 192.0.2.0-192.0.2.255 ::ffff:192.0.2.0/120')
  await add('bans', ['192.0.2.0 255.255.255.0', '2001:DB8:0::1/128', '192.0.2.1-192.0.2.2', '::/0'])
  t.strictSame(await rangesOf(app), ['192.0.2.0/24', '192.0.2.1-192.0.2.2', '2001:db8::1', '::/0'])
})

t.test('a bad call rejects, and changes nothing', async (t) => {
  const { app, add, remove } = await build(t)
  await add('bans', INSIDER)
  for (const bad of ['unresolved', 'loopback', 'bans', 'country:CN', '192.0.2.256']) {
    await t.rejects(add('bans', [STRANGER, bad]), coded('INVALID_RANGE'), bad)
    await t.rejects(remove('bans', [INSIDER, bad]), coded('INVALID_RANGE'), bad)
  }
  for (const bad of [null, undefined, [STRANGER, 7], [[STRANGER]], new Array(1)]) {
    await t.rejects(add('bans', bad), coded('INVALID_OPTION'))
  }
  for (const ttl of [0, -1, NaN, Infinity, 1e15, '10m', null, undefined]) {
    await t.rejects(add('bans', STRANGER, { ttl }), coded('INVALID_OPTION'), String(ttl))
  }
  await t.rejects(add('bans', STRANGER, 1000), coded('INVALID_OPTION'))
  await t.rejects(add('bans', STRANGER, { tll: 1000 }), coded('UNKNOWN_OPTION'))
  t.strictSame(await rangesOf(app), [INSIDER])
})

t.test('other lists take no entries', async (t) => {
  const { add, remove, entries } = await build(t, { ranges: { bans: [], fixed: INSIDER } })
  for (const name of ['fixed', 'internal', 'cloudflare', 'missing', undefined]) {
    for (const method of [add, remove, entries]) {
      await t.rejects(method(name, STRANGER), coded('UNKNOWN_LIST'))
    }
  }
})

t.test('no trust ever holds an entry', async (t) => {
  const conflict = coded('CONFLICTING_OPTIONS')
  const ranges = { bans: [], edge: ['loopback', 'bans'] }
  for (const options of [
    { trust: 'bans' },
    { trust: 'edge' },
    { trust: 'internal', internal: 'edge' },
    { proxyProtocol: { trust: 'edge' } },
  ]) {
    const { add, remove, entries } = await build(t, { ranges, ...options })
    for (const method of [add, remove, entries]) await t.rejects(method('bans', STRANGER), conflict)
  }

  const { add, set } = await build(t, { ranges: { bans: [], via: [], edge: [] }, trust: 'edge' })
  set('edge', 'bans')
  await t.rejects(add('bans', STRANGER), conflict, 'the link came first')
  set('edge', 'via')
  const adding = add('bans', STRANGER)
  t.throws(() => set('edge', 'bans'), conflict, 'the entry is on its way')
  await adding
  t.throws(() => set('via', 'bans'), conflict, 'through another list')
})

t.test('remove counts each live entry once', async (t) => {
  const { add, remove } = await build(t)
  await add('bans', ['192.0.2.1', '192.0.2.2'])
  await add('bans', '192.0.2.3', { ttl: 1 })
  await new Promise((resolve) => setTimeout(resolve, 5))
  t.equal(await remove('bans', '192.0.2.3'), 0)
  t.equal(await remove('bans', ['192.0.2.1', '192.0.2.1/32', '192.0.2.2', '192.0.2.4']), 2)
})

t.test('set replaces the entries, and its ranges become entries', async (t) => {
  const { app, add, remove, set } = await build(t)
  await add('bans', STRANGER)
  set('bans', '192.0.2.1 192.0.2.2 private')
  t.equal(await status(app, STRANGER, '/'), 200)
  await remove('bans', '192.0.2.1')
  t.strictSame(await rangesOf(app), ['192.0.2.2', 'private'])
  t.equal(await status(app, '192.0.2.1', '/'), 200)
  t.equal(await status(app, '192.0.2.2', '/'), 404)
  t.equal(await status(app, INSIDER, '/'), 404)

  set('bans', [])
  const overtaken = add('bans', STRANGER)
  set('bans', [])
  await overtaken
  t.equal(await status(app, STRANGER, '/'), 200)
  t.strictSame(await rangesOf(app), [])
})

t.test('calls apply in their order, however long each is', async (t) => {
  const { app, add, remove } = await build(t)
  const many = Array.from({ length: 5000 }, (_, n) => `198.18.${n >> 8}.${n & 255}`)
  await Promise.all([add('bans', many), remove('bans', many.at(-1))])
  t.strictSame(await rangesOf(app), many.slice(0, -1).sort())
})

t.test('one long string is read in turns, and keeps its netmasks', async (t) => {
  const { app, add } = await build(t)
  const blocks = Array.from({ length: 5000 }, (_, n) => `10.${n >> 8}.${n & 255}.0`)
  for (const separator of [',', '\n', ' ']) {
    const text = blocks.map((block) => `${block}  255.255.255.0`).join(separator)
    let hasTurned = false
    setImmediate(() => (hasTurned = true))
    await t.rejects(add('bans', `${text} oops`), coded('INVALID_RANGE'))
    t.ok(hasTurned, 'requests had a turn before the last item was read')
    await add('bans', text)
    t.strictSame(await rangesOf(app), blocks.map((block) => `${block}/24`).sort())
  }
})

t.test('mistakes are worded for the call that was made', async (t) => {
  const { add } = await build(t)
  await t.rejects(add('banz', STRANGER), /"banz" is not a declared list.*"bans"/)
  await t.rejects(build(t, { ranges: { bans: { redis: undefined, key: undefined } } }), {
    option: 'ranges.bans.redis',
  })
})

t.test('adding again never shortens an entry', async (t) => {
  const { add, entries } = await build(t)
  const minutesAfter = async (options) => {
    await add('bans', STRANGER, options)
    const [{ expiresAt }] = await entries('bans')
    return expiresAt && Math.round((expiresAt - Date.now()) / 60_000)
  }
  t.equal(await minutesAfter({ ttl: 600_000 }), 10)
  t.equal(await minutesAfter({ ttl: 60_000 }), 10)
  t.equal(await minutesAfter({ ttl: 6_000_000_000 }), 100_000)
  t.equal(await minutesAfter(), null)
  t.equal(await minutesAfter({ ttl: 60_000 }), null)
})

t.test('status follows the entries, and the log tells only of a cut block', async (t) => {
  const { app, add, lines } = await build(t, { ranges: { bans: [], all: ['bans', INSIDER] } })
  const later = Date.now() + 5000
  const states = () => app.ipRanges.status().map((l) => [l.size, l.changedAt.getTime() === later])
  t.capture(Date, 'now', () => later)
  await add('bans', [STRANGER, '192.0.2.0/24'])
  t.strictSame(states().flat(), [2, true, 3, true])
  t.strictSame(lines, [])
  await add('bans', '203.0.113.0/2')
  t.match(lines, [{ option: 'ranges.bans', msg: /lost a digit/ }])
})

t.test('a full list refuses new entries whole, and still extends its own', async (t) => {
  const list = new MemoryList('bans', [], 2)
  const entriesAt = (...hosts) => hosts.map((host) => parseEntry(`192.0.2.${host}`, ''))
  await list.add(entriesAt(1), 60_000)
  await t.rejects(list.add(entriesAt(2, 3), null), coded('LIST_FULL'))
  t.equal(list.set.size, 1)
  await list.add(entriesAt(1, 2, 2), null)
  t.match(await list.entries(), [{ expiresAt: null }, { expiresAt: null }])
})

t.test('the recipe for failed logins', async (t) => {
  const app = await start(t, 'ban-logins.mjs', ({ headers }) => headers.password === 'right')
  const logIn = (ip, password) =>
    status(app, ip, '/login', { method: 'POST', headers: { password } })
  for (let n = 1; n <= 5; n++) {
    t.equal(await logIn('2001:db8::1', 'right'), 200)
    t.equal(await logIn(`2001:db8::${n}`, 'wrong'), 401)
  }
  t.equal(await logIn('2001:db8::99', 'right'), 403)
  t.equal(await logIn(STRANGER, 'right'), 200)
})

t.test('the recipe for onBanReach', async (t) => {
  const app = await start(t, 'ban-rate-limit.mjs')
  const answers = []
  for (let n = 0; n < 8; n++) answers.push(await status(app, STRANGER, '/search'))
  t.strictSame(answers, [200, 200, 200, 200, 200, 429, 429, 403])
  t.equal(await status(app, STRANGER, '/about'), 403)
  t.equal(await status(app, '192.0.2.1', '/about'), 200)
})
