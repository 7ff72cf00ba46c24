const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const timers = require('node:timers/promises')
const { gzipSync } = require('node:zlib')
const t = require('tap')
const {
  bareApp,
  buildApp,
  from,
  listen,
  startupError,
  statuses,
  OUTSIDE,
} = require('../../helpers/app')
const { serve, tempDir, until } = require('../../helpers/network')
const { HOUR, recordPauses, watchLongTimers } = require('../../helpers/timers')

const statusOf = (app) => app.ipRanges.status()[0]

/** The pauses that a source takes after each answer. None of them is really waited for. */
async function pausesAfter(t, answers, source = {}, paths = ['/']) {
  const left = [...answers]
  const { url } = await serve(t, (request, response) =>
    response.writeHead(...left.shift()).end(OUTSIDE),
  )
  const pauses = []
  const jitter = t.capture(Math, 'random', () => 0)
  const sleep = t.capture(timers, 'setTimeout', async (pause) => {
    pauses.push(pause)
    return left.length > 0
  })
  const list = { url: paths.map((path) => url + path), refresh: 5000, ...source }
  await buildApp(t, { ranges: { list } })
  await until(() => pauses.length === answers.length / paths.length)
  sleep.restore()
  jitter.restore()
  return pauses
}

t.test('Retry-After lengthens the next pause, to an hour at most', async (t) => {
  const date = 'Sun, 06 Nov 1994 08:49:37 GMT'
  const cases = [
    [200, '120', 5000],
    [429, '120', 120_000],
    [200, '', 5000],
    [503, '120', 120_000],
    [503, '', 5000],
    [500, '120', 5000],
    [429, '1', 5000],
    [429, '9'.repeat(400), HOUR],
    [429, 'Sun, 06 Nov 1994 08:51:37 GMT', 120_000],
    [429, 'Sunday, 06-Nov-94 08:51:37 GMT', 120_000],
    [429, 'Sun Nov  6 08:51:37 1994', 120_000],
    [429, 'Sun, 06 Nov 1994 08:00:00 GMT', 5000],
    [429, '-120', 5000],
    [429, 'in 2050', 5000],
  ]
  const answers = cases.map(([status, value]) => [status, { date, 'retry-after': value }])
  t.strictSame(
    await pausesAfter(t, answers),
    cases.map(([, , pause]) => pause),
  )
})

t.test('Retry-After holds after a first load, and for each of several URLs', async (t) => {
  const busy = (seconds) => [429, { 'retry-after': seconds }]
  t.strictSame(await pausesAfter(t, [busy(90)], { optional: true }), [90_000])
  t.strictSame(
    await pausesAfter(t, [[500], busy(90), busy(30)], { optional: true }, ['/a', '/b', '/c']),
    [90_000],
  )
})

t.test('a load that fails after start-up went on reports its own error', async (t) => {
  let fail
  const { url } = await serve(t, (request, response) => {
    fail = () => response.writeHead(403).end()
  })
  const list = { url, optional: true, refresh: HOUR }
  recordPauses(t)
  const expireShortest = watchLongTimers(t)
  const starting = buildApp(t, { ranges: { list } }, { pluginTimeout: 10 * HOUR })
  await until(() => fail)
  expireShortest()
  const app = await starting
  t.match(statusOf(app).error, 'pluginTimeout')
  fail()
  await until(() => !statusOf(app).error.includes('pluginTimeout'))
  t.equal(statusOf(app).error, 'the server answered HTTP 403')
  t.match(app.logs, [
    { level: 40, problem: 'pluginTimeout' },
    { level: 40, problem: 'HTTP 403' },
  ])
})

t.test('allowEmpty and "scan" are refused where they make no sense', async (t) => {
  const { url } = await serve(t, (request, response) => response.end(OUTSIDE))
  for (const [ranges, message] of [
    [{ list: { file: 'list.txt', allowEmpty: true } }, 'leave a comment'],
    [{ list: { hostname: 'localhost', allowEmpty: true } }, 'is for a download'],
    [{ list: { feed: 'tor-exits', url, allowEmpty: true } }, 'only when it is broken'],
    [{ fastly: { allowEmpty: true } }, '"url" of your own'],
    [{ list: { url, format: 'scan' } }, 'only for a "file"'],
  ]) {
    t.match(await startupError({ ranges }), { code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS', message })
  }
})

/** An allow list whose `answerWith` resolves once the plugin has loaded the new answer. */
async function refreshingApp(t, first, source = {}) {
  let answer = [200, first]
  let requests = 0
  const { url } = await serve(t, (request, response) => {
    requests++
    response.writeHead(answer[0]).end(answer[1])
  })
  const ranges = { list: { url, refresh: 1, ...source } }
  const app = await buildApp(t, { ranges, filter: { allow: 'list' } })
  async function answerWith(body, status = 200) {
    answer = [status, body]
    const seen = requests
    await until(() => requests > seen + 1)
    const [admission] = await statuses(app, '/ip', [OUTSIDE])
    return { admitted: admission === 200, error: statusOf(app).error }
  }
  return answerWith
}

const EMPTY_ANSWERS = [['[]'], ['# nobody\n'], [''], ['', 204]]

t.test('with allowEmpty, a download revokes the last address', async (t) => {
  const answerWith = await refreshingApp(t, '[]', { allowEmpty: true })
  for (const empty of EMPTY_ANSWERS) {
    t.strictSame(await answerWith(OUTSIDE), { admitted: true, error: null })
    t.strictSame(await answerWith(...empty), { admitted: false, error: null }, String(empty))
  }
})

t.test('without it, an empty download fails, and the error names it', async (t) => {
  const answerWith = await refreshingApp(t, OUTSIDE)
  for (const empty of EMPTY_ANSWERS) {
    t.match(await answerWith(...empty), { admitted: true, error: /allowEmpty/ }, String(empty))
  }
})

t.test('an emptied list in trust trusts nobody', async (t) => {
  let body = '10.0.0.1'
  const { url } = await serve(t, (request, response) => response.end(body))
  const ranges = { list: { url, refresh: 1, allowEmpty: true } }
  const app = await buildApp(t, { ranges, trust: 'list' })
  const client = async () =>
    (await from(app, '10.0.0.1', '/info', { 'x-forwarded-for': OUTSIDE })).body
  t.match(await client(), OUTSIDE)
  body = '[]'
  await until(() => statusOf(app).size === 0)
  t.equal(JSON.parse(await client()).ip, '10.0.0.1')
})

t.test('an empty cache does not stand in once allowEmpty is gone', async (t) => {
  const { url } = await serve(t, (request, response) => response.end('[]'))
  const list = { url, cache: join(tempDir(t), 'cache') }
  t.equal(await startupError({ ranges: { list: { ...list, allowEmpty: true } } }), undefined)
  t.match(await startupError({ ranges: { list } }), { code: 'FST_CLIENT_IP_SOURCE_FAILED' })
})

t.test('a cache still stands in once allowEmpty is added', async (t) => {
  let status = 200
  const { url } = await serve(t, (request, response) => response.writeHead(status).end(OUTSIDE))
  const list = { url, cache: join(tempDir(t), 'cache') }
  t.equal(await startupError({ ranges: { list } }), undefined)
  status = 503
  t.equal(await startupError({ ranges: { list: { ...list, allowEmpty: true } } }), undefined)
})

t.test('a download of another shape is a failed refresh', async (t) => {
  const answerWith = await refreshingApp(t, `["${OUTSIDE}"]`, { allowEmpty: true })
  const error = /shape has changed: it was read as .*JSON.*, and now as .*text.*restart/
  t.match(await answerWith('192.0.2.1\n'), { admitted: true, error })
  t.strictSame(await answerWith('[]'), { admitted: false, error: null })
  t.match(await answerWith(OUTSIDE), { admitted: false, error }, 'an empty list forgets nothing')
  t.strictSame(await answerWith(`["${OUTSIDE}"]`), { admitted: true, error: null })
})

t.test('each URL has a shape of its own', async (t) => {
  const bodies = { '/text': OUTSIDE, '/json': '["192.0.2.1"]' }
  const { url } = await serve(t, (request, response) => response.end(bodies[request.url]))
  const list = { url: [`${url}/text`, `${url}/json`], refresh: 1 }
  const app = await buildApp(t, { ranges: { list } })
  bodies['/json'] = '["192.0.2.1", "192.0.2.9"]'
  await until(() => statusOf(app).size === 3)
  bodies['/json'] = '192.0.2.1'
  t.match(await until(() => statusOf(app).error), '/json: its shape has changed')
})

t.test('@fastify/static answers 304 until its file changes', async (t) => {
  const root = tempDir(t)
  writeFileSync(join(root, 'list.txt'), OUTSIDE)
  const answers = []
  const server = bareApp(t, { forceCloseConnections: true })
  server.addHook('onResponse', async (request, reply) => void answers.push(reply.statusCode))
  server.register(require('@fastify/static'), { root })
  const url = `http://127.0.0.1:${await listen(server)}/list.txt`
  const app = await buildApp(t, { ranges: { list: { url, refresh: 1 } } })
  await until(() => answers.length >= 3)
  t.strictSame(answers.slice(0, 3), [200, 304, 304])
  writeFileSync(join(root, 'list.txt'), `${OUTSIDE}\n192.0.2.1\n`)
  await until(() => statusOf(app).size === 2)
})

t.test('an empty or aws-chunked content encoding is none', async (t) => {
  for (const [encoding, body, expectedRequests] of [
    ['', OUTSIDE, 1],
    ['aws-chunked', OUTSIDE, 1],
    ['Identity', OUTSIDE, 1],
    ['gzip, aws-chunked', gzipSync(OUTSIDE), 2],
  ]) {
    let requests = 0
    const { url } = await serve(t, (request, response) => {
      requests++
      response.setHeader('content-encoding', encoding).end(body)
    })
    const error = await startupError({ ranges: { list: { url } } })
    t.strictSame([error?.message, requests], [undefined, expectedRequests], encoding)
  }
})
