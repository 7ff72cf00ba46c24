const { subscribe, unsubscribe } = require('node:diagnostics_channel')
const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const t = require('tap')
const clientIp = require('fastify-client-ip')
const {
  bareApp,
  buildApp,
  from,
  INSIDE,
  listen,
  OUTSIDE,
  startupError,
  xff,
} = require('../../helpers/app')
const { fakeDocker } = require('../../helpers/docker')
const { writeDatabase } = require('../../helpers/mmdb')
const { exchange, serve, tempDir, until } = require('../../helpers/network')
const { ask, DENIED, INSIDER, start } = require('../../integrations/recipes')

function collect(t, name) {
  const messages = []
  const keep = (message) => messages.push(message)
  subscribe(`fastify-client-ip:${name}`, keep)
  t.teardown(() => unsubscribe(`fastify-client-ip:${name}`, keep))
  return messages
}

const loggedItems = (app) => app.logs.filter((line) => line.refusal).map(({ item }) => item)
const country = (code) => ({ country: { iso_code: code } })
const COUNTRIES = { '11.0.0.0/8': country('CN'), '12.0.0.0/8': country('FR') }

t.test('a refusal names its item to the application, and not to the client', async (t) => {
  const told = []
  const app = await buildApp(t, {
    geo: { file: writeDatabase(t, COUNTRIES) },
    ranges: { tor: [] },
    filter: {
      deny: ['Tor, country:cn', 'country:EU', '20.0.5.5', '20.0.*.*', '21.0.0.1', '2001:db8::/32'],
      except: '20.0.0.9',
    },
    onRefused: (_request, _reply, { item }) => void told.push(item),
  })
  app.ipRanges.set('tor', '192.0.2.0/24')
  const expected = {
    '192.0.2.1': 'Tor',
    '11.0.0.1': 'country:cn',
    '12.0.0.1': 'country:EU',
    '20.0.5.5': '20.0.*.*',
    '20.0.255.255': '20.0.*.*',
    '21.0.0.1': '21.0.0.1',
    '2001:db8::1': '2001:db8::/32',
    '2002:c000:201::1': 'Tor',
    '64:ff9b::b00:1': 'country:cn',
    '2001:0:1:1::eaff:fffe': '21.0.0.1',
    '20.0.0.9': null,
  }
  const answers = new Set()
  for (const ip of Object.keys(expected)) {
    const { body, headers } = await from(app, ip, '/internal')
    answers.add(JSON.stringify([body, { ...headers, date: null }]))
  }
  t.strictSame(told, Object.values(expected))
  t.strictSame(loggedItems(app), told)
  t.equal(answers.size, 1)
})

t.test('each of many ranges is told from its neighbours', async (t) => {
  const messages = collect(t, 'refusal')
  const deny = Array.from({ length: 200 }, (_, at) => `30.0.${at}.9-30.0.${at + 1}.20`)
  const app = await buildApp(t, { filter: { deny: deny.toReversed() } })
  for (const at of deny.keys()) await from(app, `30.0.${at}.99`, '/info')
  t.strictSame(
    messages.map(({ item }) => item),
    deny,
    "the channel goes on past the log's limit",
  )
  t.equal(loggedItems(app).length, 100)
})

t.test('anonymizeLogs hides an item that is finer than the shortened address', async (t) => {
  const hidden = '(anonymized)'
  const cases = [
    ['20.0.0.7', '20.0.0.7', hidden],
    ['20.0.1.0', '20.0.1.0', hidden],
    ['20.0.2.128/25', '20.0.2.129', hidden],
    ['20.0.3.255-20.0.5.255', '20.0.3.255', hidden],
    ['2001:db8::/64', '2001:db8::1', hidden],
    ['2002:cb00:7107::/48', '2002:cb00:7107::1', hidden],
    ['20.0.9.0/24', '20.0.9.1', '20.0.9.0/24'],
    ['2001:db8:1::/48', '2001:db8:1::1', '2001:db8:1::/48'],
    ['private', INSIDE, 'private'],
  ]
  const deny = cases.map(([item]) => item)
  const app = await buildApp(t, { anonymizeLogs: true, filter: { deny } })
  for (const [, ip] of cases) await from(app, ip, '/info')
  t.strictSame(
    loggedItems(app),
    cases.map(([, , logged]) => logged),
  )
})

t.test('the refusal channel has every kind of refusal, once', async (t) => {
  const messages = collect(t, 'refusal')
  const app = bareApp(t)
  app.get('/malformed', { config: { ipFilter: { allow: 'nonsense' } } }, async () => '')
  await app.register(clientIp, {
    trust: 'loopback',
    onUnresolved: 'reject',
    otherListeners: 'filter',
    filter: { deny: ['192.0.2.0/24', '127.0.0.1'] },
  })
  const onRequest = clientIp.ipGuard({ deny: OUTSIDE, reportOnly: true })
  app.get('/dry/:id', { onRequest }, async () => '')
  app.server.on('connect', (_request, socket) => socket.destroy())
  const port = await listen(app)
  const uncovered = bareApp(t).get('/lost', { onRequest: clientIp.internalOnly }, async () => '')

  await from(app, OUTSIDE, '/ip')
  await from(app, DENIED, '/absent')
  await from(app, OUTSIDE, '/dry/1')
  await from(app, '127.0.0.1', '/ip', xff('unknown'))
  await from(app, OUTSIDE, '/malformed')
  await from(uncovered, OUTSIDE, '/lost')
  await exchange({ port }, `CONNECT a:1 HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: ${DENIED}\r\n\r\n`)
  t.strictSame(
    messages.map(({ reason, item, route, clientIp, reportOnly, request }) => {
      return [reason, item, route, clientIp, reportOnly, request && request.url]
    }),
    [
      ['denied', '192.0.2.0/24', '(not found)', DENIED, false, '/absent'],
      ['denied', OUTSIDE, '/dry/:id', OUTSIDE, true, '/dry/1'],
      ['unresolved', null, '/ip', null, false, '/ip'],
      ['malformed-flag', null, '/malformed', OUTSIDE, false, '/malformed'],
      ['not-covered', null, '/lost', null, false, '/lost'],
      ['denied', '192.0.2.0/24', '(other listener)', DENIED, false, null],
    ],
  )
})

t.test('the load channel has first loads, refreshes and failures', async (t) => {
  const messages = collect(t, 'load')
  const list = join(tempDir(t), 'blocked.txt')
  writeFileSync(list, '192.0.2.0/24\n')
  const file = writeDatabase(t, COUNTRIES)
  const geo = { file, refresh: 20 }
  const ranges = { blocked: { file: list, refresh: 20 } }
  await buildApp(t, { geo: { file }, ranges: { blocked: { file: list } } })
  t.strictSame(messages.splice(0), [
    { kind: 'database', name: file, error: null },
    { kind: 'list', name: 'blocked', error: null },
  ])

  const app = await buildApp(t, { geo, ranges })
  writeFileSync(list, '192.0.2.0/99\n')
  writeFileSync(file, '')
  const failures = [
    { kind: 'database', name: file, error: /empty/ },
    { kind: 'list', name: 'blocked', error: /not a valid range/ },
  ]
  const lastOf = ({ kind }) => messages.findLast((load) => load.kind === kind && load.error)
  while (!failures.every(lastOf)) await sleep(20)
  t.match(failures.map(lastOf), failures)
  await app.close()

  messages.length = 0
  await startupError({ geo })
  await startupError({ ranges })
  t.match(messages, failures, 'also a failure that stops start-up')
})

t.test('a start from a fresh cache counts as a load', async (t) => {
  let downloads = 0
  const { url } = await serve(t, (_request, response) => response.end(`192.0.2.${++downloads}`))
  const ranges = { blocked: { url, cache: join(tempDir(t), 'cache'), refresh: 3_600_000 } }
  await (await buildApp(t, { ranges })).close()
  const messages = collect(t, 'load')
  await buildApp(t, { ranges })
  t.strictSame([downloads, messages], [1, [{ kind: 'list', name: 'blocked', error: null }]])
})

t.test('the load channel has each look-up of a container', async (t) => {
  const messages = collect(t, 'load')
  const docker = fakeDocker(t, { nginx: ['172.18.0.2'] })
  await buildApp(t, { proxies: ['container:nginx'] })
  t.strictSame(messages.splice(0), [{ kind: 'list', name: 'container:nginx', error: null }])
  delete docker.names.nginx
  await docker.pass(5)
  t.match(messages, [{ kind: 'list', name: 'container:nginx', error: /ENOTFOUND/ }])
})

t.test('the refusal channel has what reportOnly lets through to another listener', async (t) => {
  const messages = collect(t, 'refusal')
  const filter = { deny: '127.0.0.1', reportOnly: true }
  const app = await buildApp(t, { otherListeners: 'filter', filter })
  app.server.on('connect', (_request, socket) => socket.end('served'))
  const port = await listen(app)
  t.equal(await exchange({ port }, 'CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n'), 'served')
  await until(() => messages.length > 0)
  const who = { item: '127.0.0.1', clientIp: '127.0.0.1', route: '(other listener)' }
  t.strictSame(messages, [{ ...who, reason: 'denied', reportOnly: true, request: null }])
})

t.test('the Prometheus recipe', async (t) => {
  const list = join(tempDir(t), 'blocked.txt')
  writeFileSync(list, '192.0.2.0/24\n')
  const app = await start(t, 'prometheus.mjs', list)
  for (const client of [DENIED, DENIED, OUTSIDE]) await ask(app, client, '/metrics')
  const { body } = await ask(app, INSIDER, '/metrics')
  t.match(body, '{route="/metrics",reason="denied",item="blocked",report_only="false"} 2')
  t.match(body, '{route="/metrics",reason="not-allowed",item="",report_only="false"} 1')
  t.match(body, /^ip_list_age_seconds\{list="blocked"\} \d{1,2}(\.\d+)?$/m)
})
