const dns = require('node:dns/promises')
const { statSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const timers = require('node:timers/promises')
const t = require('tap')
const { buildApp, OUTSIDE, startupError, statuses } = require('../../helpers/app')
const { tempDir } = require('../../helpers/network')
const { HOUR, watchLongTimers } = require('../../helpers/timers')
const { INSIDER, start, status } = require('../../integrations/recipes')

const OTHER = '198.51.100.4'
const FAILED = 'FST_CLIENT_IP_SOURCE_FAILED'
const MIRROR = 'https://lists.example.com/staff'
const turn = () => timers.setImmediate()
const allowing = (t, staff) => buildApp(t, { filter: { allow: 'staff' }, ranges: { staff } })
const verdicts = (app) => statuses(app, '/info', [OUTSIDE, OTHER])
const statusOf = (app) => app.ipRanges.status()[0]
const down = () => {
  throw new Error('no database')
}

/** An application whose `load` answers at once at start-up, and later when `calls` are resolved. */
async function heldApp(t, source) {
  const calls = []
  let answer = () => [OUTSIDE]
  const app = await allowing(t, { load: () => answer(), ...source })
  answer = () => new Promise((resolve) => calls.push(resolve))
  return { app, calls }
}

/** The pauses of the refresh loop, which end only when a test wakes them. */
function holdPauses(t) {
  const pauses = []
  t.capture(timers, 'setTimeout', (delay) => {
    return new Promise((resolve) => pauses.push({ delay, wake: () => resolve(true) }))
  })
  return pauses
}

t.test('a bad result stops start-up, and later keeps the last good list', async (t) => {
  let answer = () => [OUTSIDE]
  const app = await allowing(t, { load: () => answer() })
  for (const [load, message] of [
    [down, 'no database'],
    [async () => down(), 'no database'],
    [async () => OTHER, 'array of strings'],
    [async () => undefined, 'array of strings'],
    [async () => [OTHER, null], 'item 2 is not a string'],
    [async () => [OTHER, 'internal'], 'item 2'],
    [async () => [OTHER, ''], 'item 2'],
    [async () => new Array(2_000_001), 'the limit'],
    [async () => [], 'allowEmpty'],
  ]) {
    t.match(await startupError({ ranges: { staff: { load } } }), { code: FAILED, message })
    answer = load
    await t.rejects(app.ipRanges.reload('staff'), { code: FAILED, message })
    t.match(statusOf(app), { stale: true, error: message })
    t.strictSame(await verdicts(app), [200, 404])
  }
  answer = () => [OTHER]
  await app.ipRanges.reload('STAFF')
  t.equal(statusOf(app).stale, false)
  t.strictSame(await verdicts(app), [404, 200])
})

t.test('load is a function, and goes with no other way to read', async (t) => {
  const errorOf = (staff) => startupError({ ranges: { staff } })
  t.match(await errorOf({ load: 'rows' }), { code: 'FST_CLIENT_IP_INVALID_OPTION' })
  for (const field of [{ file: 'a' }, { parse: down }, { column: 1 }, { headers: {} }]) {
    t.match(await errorOf({ load: down, ...field }), { code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS' })
  }
  t.equal(await errorOf({ load: down, optional: true }), undefined)
})

t.test('a result that comes after its time-out is dropped', async (t) => {
  const expire = watchLongTimers(t)
  const { app, calls } = await heldApp(t, { timeout: HOUR })
  const reload = app.ipRanges.reload('staff')
  await turn()
  expire()
  await t.rejects(reload, { code: FAILED, message: 'timed out' })
  calls[0]([OTHER])
  await turn()
  t.strictSame(await verdicts(app), [200, 404])
})

t.test('reloads during a refresh share one more load, and the loop goes on', async (t) => {
  const pauses = holdPauses(t)
  const { app, calls } = await heldApp(t, { refresh: HOUR })
  pauses[0].wake()
  await turn()
  const reloads = [app.ipRanges.reload('staff'), app.ipRanges.reload('staff')]
  await turn()
  t.equal(calls.length, 1, 'no overlap')
  calls[0]([OUTSIDE])
  while (calls.length < 2) await turn()
  calls[1]([OTHER])
  await Promise.all(reloads)
  t.strictSame(await verdicts(app), [404, 200])
  t.strictSame([calls.length, pauses.length], [2, 2])
})

t.test('reload rejects without a source, and once the application closes', async (t) => {
  const { app, calls } = await heldApp(t)
  await t.rejects(app.ipRanges.reload('fastly'), { code: 'FST_CLIENT_IP_INVALID_OPTION' })
  for (const name of ['nothing', 'internal', undefined]) {
    await t.rejects(app.ipRanges.reload(name), { code: 'FST_CLIENT_IP_UNKNOWN_LIST' })
  }
  const closed = { code: FAILED, message: 'closed' }
  const underWay = t.rejects(app.ipRanges.reload('staff'), closed)
  await app.close()
  await underWay
  await t.rejects(app.ipRanges.reload('staff'), closed)
  t.equal(calls.length, 1)
})

t.test('reload reads a file, a URL, a host name and a feed again', async (t) => {
  const file = join(tempDir(t), 'staff.txt')
  let address
  const publish = (next) => writeFileSync(file, `${(address = next)}\n`)
  t.capture(globalThis, 'fetch', async () => new Response(address))
  t.capture(dns, 'lookup', async () => [{ address }])
  const feed = { feed: 'tor-exits', url: MIRROR }
  for (const source of [{ file }, { url: MIRROR }, { hostname: 'staff.example.com' }, feed]) {
    publish(OUTSIDE)
    const app = await allowing(t, source)
    publish(OTHER)
    await app.ipRanges.reload('staff')
    t.strictSame(await verdicts(app), [404, 200])
  }
})

t.test("reloads and refreshes together keep a publisher's limit and Retry-After", async (t) => {
  const pauses = holdPauses(t)
  let now = 0
  let answer = () => new Response(OUTSIDE)
  t.capture(performance, 'now', () => now)
  const fetches = t.capture(globalThis, 'fetch', async () => answer())
  const source = { feed: 'tor-exits', cache: join(tempDir(t), 'tor.txt') }
  const app = await allowing(t, source)
  const restarted = await allowing(t, source)
  for (const each of [app, restarted]) {
    await t.rejects(each.ipRanges.reload('staff'), { code: FAILED, message: 'too soon' })
    t.equal(statusOf(each).stale, false)
  }
  now = 60_000
  answer = () => new Response('', { status: 429, headers: { 'retry-after': '600' } })
  await t.rejects(app.ipRanges.reload('staff'), { code: FAILED, message: 'HTTP 429' })
  await t.rejects(app.ipRanges.reload('staff'), { message: 'in 600 s' })
  pauses[0].wake()
  await turn()
  t.equal(pauses[2].delay, 600_000)
  t.equal(fetches().length, 2)
  now += 600_000
  pauses[2].wake()
  while (pauses.length < 4) await turn()
  t.equal(fetches().length, 1)
})

t.test('an unchanged result is no change, and a cut block draws one warning', async (t) => {
  const cache = join(tempDir(t), 'staff.txt')
  const items = [OTHER, '203.0.113.0/2']
  const app = await allowing(t, { load: async () => items, cache })
  const state = () => [statusOf(app).changedAt, statSync(cache).ino, app.logs.length]
  const before = state()
  await app.ipRanges.reload('staff')
  t.strictSame(state(), before)
  t.match(app.logs, [{ level: 40, msg: /item 2: .* lost a digit/ }])
})

t.test('a cache stands in only for a failed load of the same name and code', async (t) => {
  const cache = join(tempDir(t), 'staff.txt')
  const team = (query) => ({ load: async () => query(), cache, refresh: HOUR })
  const [first, second] = [team(() => [OUTSIDE]), team(() => [OTHER])]
  await allowing(t, first)
  t.strictSame(await verdicts(await allowing(t, second)), [404, 200])
  t.strictSame(await verdicts(await allowing(t, team(down))), [404, 200])
  t.match(await startupError({ ranges: { guests: team(down) } }), { code: FAILED })
  t.match(await startupError({ ranges: { staff: { load: down, cache } } }), { code: FAILED })
})

t.test('a result cannot make a trust cover everyone', async (t) => {
  let items = [OTHER]
  const options = { proxies: [{ trust: 'edge' }], ranges: { edge: { load: async () => items } } }
  const app = await buildApp(t, options)
  items = ['0.0.0.0/1', '128.0.0.0/1']
  const refusal = { code: 'FST_CLIENT_IP_TRUSTS_EVERYONE' }
  await t.rejects(app.ipRanges.reload('edge'), refusal)
  t.match(statusOf(app), { size: 1, stale: true })
  t.match(await startupError(options), refusal)
})

t.test('a long result is read in turns, as it was when load gave it', async (t) => {
  const { app, calls } = await heldApp(t)
  const items = Array.from({ length: 8192 }, (_, at) => `11.0.${at >> 8}.${at & 255}`)
  const reload = app.ipRanges.reload('staff')
  await turn()
  calls[0](items)
  await turn()
  t.equal(statusOf(app).size, 1)
  items.length = 0
  await reload
  t.equal(statusOf(app).size, 8192)
})

t.test('the recipe revokes the last partner at once', async (t) => {
  let rows = [{ id: '7', network: OUTSIDE }]
  const query = async (sql, [id] = []) => {
    if (sql.startsWith('DELETE')) rows = rows.filter((row) => row.id !== id)
    return { rows }
  }
  const app = await start(t, 'database-list.mjs', { query })
  t.equal(await status(app, OUTSIDE, '/orders'), 200)
  t.equal(await status(app, OTHER, '/orders'), 404)
  t.not(await status(app, OUTSIDE, '/partners/7', { method: 'DELETE' }), 204)
  t.equal(await status(app, INSIDER, '/partners/7', { method: 'DELETE' }), 204)
  t.equal(await status(app, OUTSIDE, '/orders'), 404)
})
