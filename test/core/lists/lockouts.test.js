const dns = require('node:dns/promises')
const { readdirSync, readFileSync, renameSync, utimesSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const timers = require('node:timers/promises')
const t = require('tap')
const { buildApp, from, INSIDE, OUTSIDE, startupError, statuses } = require('../../helpers/app')
const { serve, tempDir, until } = require('../../helpers/network')
const { runNode } = require('../../helpers/programs')

const warnings = (app) =>
  app.logs.filter(({ level, list }) => level === 40 && list).map(({ msg }) => msg)
const statusFor = async (app, peer = OUTSIDE) => (await from(app, peer, '/ip')).statusCode

function replaceFile(file, content) {
  writeFileSync(`${file}.new`, content)
  renameSync(`${file}.new`, file)
  return file
}

async function feed(t, body) {
  const state = { body, requests: 0, cache: join(tempDir(t), 'new', 'cache.txt') }
  const { url } = await serve(t, (request, response) =>
    response
      .writeHead(state.body === undefined ? 503 : 200)
      .end(state.body, () => state.requests++),
  )
  const options = (more) => ({
    ranges: { list: { url, cache: state.cache, ...more } },
    filter: { allow: 'list' },
  })
  return Object.assign(state, { options, start: (more) => buildApp(t, options(more)) })
}

t.test('removing the last address revokes it, and lifts the last ban', async (t) => {
  for (const [rule, before, after] of [
    ['allow', 200, 404],
    ['deny', 404, 200],
  ]) {
    const file = replaceFile(join(tempDir(t), 'list'), OUTSIDE)
    const app = await buildApp(t, {
      ranges: { list: { file, refresh: 1 } },
      filter: { [rule]: 'list' },
    })
    replaceFile(file, '')
    await until(() => app.ipRanges.status()[0].stale)
    t.equal(await statusFor(app), before, 'a file of no bytes may be half-written')
    replaceFile(file, '# nobody\n')
    t.ok(await until(async () => (await statusFor(app)) === after), rule)
  }
})

t.test('an allow list starts empty, and is filled later', async (t) => {
  const app = await buildApp(t, {
    ranges: { staff: [], cleared: OUTSIDE },
    filter: { allow: 'staff' },
  })
  app.ipRanges.set('cleared', [])
  app.get('/late', { config: { ipFilter: { allow: 'cleared' } } }, async () => 'in')
  t.strictSame(await statuses(app, '/ip', [INSIDE, OUTSIDE]), [404, 404])
  app.ipRanges.set('staff', [OUTSIDE])
  t.strictSame([await statusFor(app), await statuses(app, '/late', [OUTSIDE])], [200, [404]])
})

t.test('a restart survives a broken feed', async (t) => {
  const list = await feed(t, `${OUTSIDE} 203.0.113.7 10.0.0.0/8 192.0.2.1-192.0.2.9 2001:db8::/32`)
  await list.start()
  t.strictSame(
    readFileSync(list.cache, 'utf8')
      .split('\n')
      .filter((line) => /^[^#]/.test(line)),
    ['10.0.0.0/8', '192.0.2.1-192.0.2.9', OUTSIDE, '2001:db8::/32'],
  )
  list.body = undefined
  const app = await list.start()
  t.equal(await statusFor(app), 200)
  t.match(app.ipRanges.status(), [
    { name: 'list', size: 5, loadedAt: Date, stale: true, error: /HTTP 503/ },
  ])
  list.body = '192.0.2.1'
  await until(async () => (await statusFor(app)) === 404, 'a retry, though there is no refresh')
  t.hasStrict(app.ipRanges.status(), [{ size: 1, stale: false, error: null }])
})

t.test('a cache that is younger than refresh spares the publisher', async (t) => {
  const list = await feed(t, OUTSIDE)
  const refresh = 3_600_000
  await list.start({ refresh })
  t.strictSame([await statusFor(await list.start({ refresh })), list.requests], [200, 1])
  for (const age of [refresh + 1000, -refresh]) {
    const before = list.requests
    utimesSync(list.cache, new Date(Date.now() - age), new Date(Date.now() - age))
    await list.start({ refresh })
    t.equal(list.requests, before + 1, `an age of ${age}`)
  }
  const savedAt = new Date(Date.now() - refresh / 2)
  utimesSync(list.cache, savedAt, savedAt)
  t.capture(Math, 'random', () => 0)
  const pauses = []
  t.capture(timers, 'setTimeout', async (pause) => pauses.push(pause) === 1)
  await list.start({ refresh })
  await until(() => pauses.length === 2)
  t.ok(pauses[0] <= refresh / 2 + 1000, 'its age counts toward the first pause')
  t.strictSame([pauses[1], list.requests], [refresh, 4], 'and toward no other')
})

t.test('a cache that is damaged, or of another source, is ignored with a warning', async (t) => {
  const list = await feed(t, `192.0.2.1\n${OUTSIDE}`)
  const refresh = 3_600_000
  await list.start()
  const whole = readFileSync(list.cache, 'utf8')
  for (const damaged of [
    '',
    whole.slice(0, 10),
    whole.slice(0, whole.indexOf(OUTSIDE)),
    whole.replace('192.0.2.1', '192.0.2.2'),
    whole.slice(5),
    '<html>',
  ]) {
    writeFileSync(list.cache, damaged)
    t.match(warnings(await list.start({ refresh })), [/damaged/])
    t.equal(readFileSync(list.cache, 'utf8'), whole, 'and written anew')
  }
  list.body = undefined
  for (const other of [{ column: 1 }, { headers: { 'x-tenant': 'b' } }]) {
    t.match(await startupError(list.options(other)), { code: 'FST_CLIENT_IP_SOURCE_FAILED' })
  }
  writeFileSync(list.cache, OUTSIDE)
  t.equal(await statusFor(await list.start()), 200, 'a plain list may seed it')
})

t.test('a restart reads a local file, however young its cache', async (t) => {
  const file = join(tempDir(t), 'list')
  for (const [content, status] of [
    [OUTSIDE, 200],
    ['# nobody', 404],
  ]) {
    t.equal(
      await statusFor(
        await buildApp(t, {
          ranges: {
            list: { file: replaceFile(file, content), cache: `${file}.cache`, refresh: 3_600_000 },
          },
          filter: { allow: 'list' },
        }),
      ),
      status,
    )
  }
})

t.test('a cache that cannot be written is only a warning', async (t) => {
  const app = await (await feed(t, OUTSIDE)).start({ cache: join(__filename, 'below-a-file') })
  t.match([await statusFor(app), warnings(app)], [200, [/cannot be written/]])
})

t.test('a kill in mid-write leaves the old cache whole', async (t) => {
  const list = await feed(t, OUTSIDE)
  await list.start()
  const old = readFileSync(list.cache, 'utf8')
  list.body = Array.from(
    { length: 50_000 },
    (_, index) => `11.0.${index >> 8}.${index & 255}`,
  ).join('\n')
  const directory = join(list.cache, '..')
  const { code } = await runNode([
    '-e',
    `
    require('node:fs').watch(${JSON.stringify(directory)}, (event) => event === 'change' && process.kill(process.pid, 'SIGKILL'))
    require('fastify')().register(require('fastify-client-ip'), ${JSON.stringify(list.options())}).ready(() => process.exit(0))`,
  ])
  const [, draft] = readdirSync(directory).sort()
  t.match([code, readFileSync(list.cache, 'utf8') === old, draft], [null, true, /\.draft$/])
  utimesSync(join(directory, draft), 0, 0)
  await list.start()
  t.strictSame(readdirSync(directory), ['cache.txt'], 'what it left is cleared away')
})

t.test('an optional host whose container starts later', async (t) => {
  let records = null
  t.capture(
    dns,
    'lookup',
    async () => records ?? Promise.reject(new Error('getaddrinfo ENOTFOUND')),
  )
  const app = await buildApp(t, {
    ranges: { list: { hostname: 'late', optional: true } },
    filter: { allow: 'list' },
    explain: true,
    internal: 'any',
  })
  t.equal(await statusFor(app), 404)
  t.strictSame(app.ipRanges.status(), [
    {
      name: 'list',
      size: 0,
      loadedAt: null,
      changedAt: null,
      readAs: null,
      stale: true,
      error: 'getaddrinfo ENOTFOUND',
    },
  ])
  t.match(warnings(app), [/empty until/])
  records = [{ address: OUTSIDE }]
  await until(async () => (await statusFor(app)) === 200)
  t.hasStrict((await from(app, OUTSIDE, '/ip/explain')).json().lists, [
    { name: 'list', size: 1, stale: false },
  ])
  t.match(
    (await from(app, OUTSIDE, '/ip/explain?format=html')).body,
    /<code>list<\/code><\/dt><dd>1 range, as of \d{4}/,
  )
})

t.test(
  'a loaded deny list that holds internal addresses warns once, and names except',
  async (t) => {
    const file = replaceFile(join(tempDir(t), 'list'), `${OUTSIDE}\n10.0.0.0/8\n127.0.0.0/8`)
    const start = (options) =>
      buildApp(t, { ranges: { list: { file }, outer: 'list' }, ...options })
    for (const [options, address] of [
      [{ filter: { deny: 'outer' } }, '10.0.0.0'],
      [{ filter: { deny: 'list', except: '10.0.0.0/8' } }, '127.0.0.0'],
      [{ filter: { deny: 'list', except: 'internal' } }],
      [{ filter: { deny: 'list' }, internal: '192.168.0.0/16' }],
      [{ filter: { allow: 'list', deny: 'private' } }],
    ]) {
      t.match(
        [warnings(await start(options)).join()],
        [address ? new RegExp(`such as ${address}\\. .*except: "internal"`) : /^$/],
        JSON.stringify(options),
      )
    }

    const app = await start({})
    for (const url of ['/a', '/b']) {
      app.get(
        url,
        { config: { ipFilter: { deny: `list ${url === '/a' ? '' : OUTSIDE}` } } },
        async () => 'in',
      )
    }
    t.equal(warnings(app).length, 1, 'for a route that is declared after the load too')
  },
)
