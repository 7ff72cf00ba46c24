const fs = require('node:fs')
const { join } = require('node:path')
const { runInThisContext } = require('node:vm')
const t = require('tap')
const { buildApp, OUTSIDE, startupError, statuses } = require('../../helpers/app')
const { serve, tempDir, until } = require('../../helpers/network')

const OTHER = '198.51.100.9'
const HOUR = 3_600_000
const FIXTURES = join(__dirname, '../../fixtures/caches')
const TEAMS = JSON.stringify({ staff: [OUTSIDE], contractors: [OTHER], note: 'é 😀' })
const FAILED = { code: 'FST_CLIENT_IP_SOURCE_FAILED' }

const team = (name) => (text) => JSON.parse(text)[name]
const statusOf = (app) => app.ipRanges.status()[0]
const allowing = (list) => ({ ranges: { list }, filter: { allow: 'list' } })
const setAge = (file, age) => fs.utimesSync(file, new Date(), new Date(Date.now() - age))

async function admitted(app) {
  const codes = await statuses(app, '/ip', [OUTSIDE, OTHER])
  return [OUTSIDE, OTHER].filter((_, index) => codes[index] === 200)
}

/** A server that answers with `body`, or with its part for the path. Without one, it is down. */
async function publisher(t, body) {
  const state = { body, requests: 0, cache: join(tempDir(t), 'cache.txt') }
  const { url } = await serve(t, (request, response) => {
    state.requests++
    response.writeHead(state.body === undefined ? 503 : 200)
    response.end(state.body?.[request.url] ?? state.body)
  })
  const options = (more) => allowing({ url, cache: state.cache, ...more })
  return Object.assign(state, { url, options, start: (more) => buildApp(t, options(more)) })
}

t.test('two closures of one function never share a list', async (t) => {
  const source = await publisher(t, TEAMS)
  t.strictSame(await admitted(await source.start({ parse: team('contractors') })), [OTHER])
  const fresh = await source.start({ parse: team('staff'), refresh: HOUR })
  t.strictSame([await admitted(fresh), source.requests], [[OUTSIDE], 1], 'from a fresh cache')
  source.body = undefined
  t.strictSame(await admitted(await source.start({ parse: team('staff') })), [OUTSIDE], 'when down')
  t.match(await startupError(source.options({ parse: team('nobody') })), FAILED)
  if (process.platform !== 'win32') t.equal(fs.statSync(source.cache).mode & 0o077, 0)
})

t.test('parse gets the very text again, from a file or from each URL', async (t) => {
  const long = JSON.stringify({ staff: [OTHER], contractors: [OTHER], pad: '😀'.repeat(120_000) })
  const source = await publisher(t, { '/a': TEAMS, '/b': long })
  const file = join(tempDir(t), 'teams.json')
  fs.writeFileSync(file, TEAMS)
  const seen = []
  const parse = (text) => seen.push(text) && JSON.parse(text).staff
  const lists = [
    { url: [`${source.url}/a`, `${source.url}/b`], parse, cache: source.cache },
    { file, parse, cache: `${file}.cache` },
  ]
  for (const list of lists) await buildApp(t, allowing(list))
  const first = seen.splice(0).sort()
  source.body = undefined
  fs.rmSync(file)
  t.strictSame(await admitted(await buildApp(t, allowing(lists[0]))), [OUTSIDE, OTHER])
  t.strictSame(await admitted(await buildApp(t, allowing(lists[1]))), [OUTSIDE])
  t.ok(first.length === 3 && seen.sort().join() === first.join())
})

t.test('the text of an empty download replaces the one before it', async (t) => {
  const source = await publisher(t, TEAMS)
  const options = { parse: team('staff'), allowEmpty: true }
  const app = await source.start({ ...options, refresh: 1 })
  source.body = '{ "staff": [] }'
  await until(() => fs.readFileSync(source.cache, 'utf8').includes('# end: 0 entries'))
  await app.close()
  source.body = undefined
  t.strictSame(await admitted(await source.start(options)), [])
})

t.test('a refresh rewrites a cache that was replaced, damaged or removed', async (t) => {
  const source = await publisher(t, OTHER)
  await source.start()
  const revoked = fs.readFileSync(source.cache, 'utf8')
  source.body = OUTSIDE
  await source.start({ refresh: 1 })
  const whole = fs.readFileSync(source.cache, 'utf8')
  const isWhole = () =>
    fs.existsSync(source.cache) && fs.readFileSync(source.cache, 'utf8') === whole
  const mishaps = {
    replaced() {
      fs.writeFileSync(`${source.cache}.new`, revoked)
      fs.renameSync(`${source.cache}.new`, source.cache)
    },
    altered: () => fs.writeFileSync(source.cache, whole.replace(OUTSIDE, '203.0.113.8')),
    cut: () => fs.truncateSync(source.cache, 60),
    removed: () => fs.rmSync(source.cache),
  }
  for (const [name, happen] of Object.entries(mishaps)) {
    happen()
    const { requests } = source
    await until(() => source.requests > requests + 2)
    t.ok(isWhole(), name)
  }
  const { ino } = fs.statSync(source.cache)
  setAge(source.cache, HOUR)
  await until(() => Date.now() - fs.statSync(source.cache).mtimeMs < HOUR / 2)
  t.equal(fs.statSync(source.cache).ino, ino, 'one that is intact is only stamped')
})

t.test('the cache of one part of a feed does not serve another', async (t) => {
  const prefixes = [
    { ip_prefix: `${OUTSIDE}/32`, service: 'S3' },
    { ip_prefix: `${OTHER}/32`, service: 'EC2' },
  ]
  const ipv6 = ['S3', 'EC2'].map((service) => ({ ipv6_prefix: '2001:db8::/32', service }))
  const source = await publisher(t, JSON.stringify({ prefixes, ipv6_prefixes: ipv6 }))
  await source.start({ feed: 'aws', select: 'EC2' })
  t.strictSame(await admitted(await source.start({ feed: 'aws', select: 'S3' })), [OUTSIDE])
  source.body = undefined
  t.match(await startupError(source.options({ feed: 'aws', select: 'EC2' })), FAILED)
})

t.test('a cache cannot make a trust cover everyone', async (t) => {
  const everyone = '0.0.0.0/1\n128.0.0.0/1\n'
  const source = await publisher(t, everyone)
  const trusting = (more) => ({ ranges: source.options(more).ranges, trust: 'list' })
  for (const fill of [() => source.start(), () => fs.writeFileSync(source.cache, everyone)]) {
    source.body = everyone
    await fill()
    source.body = undefined
    t.match(await startupError(trusting()), FAILED, 'when the source is down')
    t.match(await startupError(trusting({ refresh: HOUR })), FAILED, 'when it is fresh')
    const app = await buildApp(t, trusting({ optional: true }))
    t.equal(statusOf(app).size, 0)
    t.match(app.logs[0], { level: 40, problem: /cover all of IPv4/ })
    await app.close()
  }
})

t.test('the shape of a download survives a restart', async (t) => {
  const source = await publisher(t, `${OUTSIDE}\n`)
  const reshaped = JSON.stringify([OTHER])
  await source.start()
  source.body = reshaped
  // The clock stands still during start-up, so that the cache is fresh.
  const savedAt = fs.statSync(source.cache).mtime.getTime()
  const clock = t.capture(Date, 'now', () => savedAt)
  const app = await source.start({ refresh: 1 })
  clock.restore()
  t.match(await until(() => statusOf(app).error), /shape has changed.*delete the cache/)
  t.strictSame(await admitted(app), [OUTSIDE])
  source.body = `${OUTSIDE}\n${OTHER}\n`
  await until(() => statusOf(app).size === 2, 'the old shape to load again')
  source.body = reshaped
  await until(() => statusOf(app).stale)
  await app.close()
  fs.rmSync(source.cache)
  t.strictSame(await admitted(await source.start({ refresh: HOUR })), [OTHER], 'the cure works')
})

t.test('status says when the cache stands in', async (t) => {
  const source = await publisher(t, OUTSIDE)
  const { readAs } = statusOf(await source.start())
  setAge(source.cache, 60_000)
  const { mtime } = fs.statSync(source.cache)
  t.hasStrict(statusOf(await source.start({ refresh: HOUR })), {
    readAs: `cache of ${readAs}`,
    changedAt: mtime,
  })
})

t.test('caches of release 691a977 stand in when their source is down, and only then', async (t) => {
  const sources = require(join(FIXTURES, 'sources.json'))
  // The fingerprints hold a port that may be another program's, so no request is made.
  const fetch = t.capture(globalThis, 'fetch', async () => new Response(null, { status: 503 }))
  for (const [name, source] of Object.entries(sources)) {
    const cache = join(tempDir(t), 'cache.txt')
    fs.writeFileSync(cache, fs.readFileSync(join(FIXTURES, `${name}.txt`)))
    // They also hold the function's text, which a formatter must not touch.
    const parse = source.parse && runInThisContext(source.parse)
    const app = await buildApp(t, allowing({ ...source, parse, cache, refresh: HOUR }))
    t.strictSame(await admitted(app), [OUTSIDE], name)
    t.hasStrict(statusOf(app), { size: 3, stale: true, readAs: 'cache of an earlier release' })
    await app.close()
  }
  t.equal(fetch().length, 3, 'each URL was tried, though its cache was young')
})
