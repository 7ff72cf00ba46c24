const timers = require('node:timers/promises')
const t = require('tap')
const { buildApp, startupError, OUTSIDE } = require('../../helpers/app')
const { serve, until } = require('../../helpers/network')

const statusOf = (app) => app.ipRanges.status()[0]
const HOUR = 3_600_000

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
  t.capture(timers, 'setTimeout', async () => false)
  const app = await buildApp(t, { ranges: { list } }, { pluginTimeout: 1000 })
  t.match(statusOf(app).error, 'pluginTimeout')
  await until(() => fail)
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
