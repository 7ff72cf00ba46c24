// What the explain route tells an operator who has only an address.
const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { bareApp, buildApp, from, INSIDE, OUTSIDE, xff } = require('../../helpers/app')
const { request, tempDir } = require('../../helpers/network')
const { startService } = require('../../helpers/service')

const { internalOnly, ipGuard } = clientIp
const explain = { token: 'token' }
const bearer = { authorization: 'Bearer token' }
const ok = async () => 'ok'
const ask = (app, query) => from(app, INSIDE, `/ip/explain?${query}`, bearer)
const checkOf = async (app, query) => (await ask(app, query)).json().check

t.test('under filter, the token admits an unknown client, and no known one', async (t) => {
  const filter = { deny: OUTSIDE, status: 403 }
  const app = await buildApp(t, { proxies: ['same-host'], explain, filter })
  const status = async (peer, headers, path = '/ip/explain') =>
    (await from(app, peer, path, headers)).statusCode
  t.equal(await status('127.0.0.1', bearer), 200, 'unverified')
  t.equal(await status(INSIDE, { ...bearer, ...xff(OUTSIDE) }), 200, 'behind an undeclared proxy')
  t.equal(await status('127.0.0.1', { ...bearer, ...xff(OUTSIDE) }), 403, 'known and denied')
  t.equal(await status('127.0.0.1', { authorization: 'Bearer wrong' }), 403)
  t.equal(await status('127.0.0.1', bearer, '/info'), 403, 'no other route opens')
})

t.test('the token lifts no flag that the application puts on the route', async (t) => {
  const app = bareApp(t).addHook('onRoute', ({ config }) => void (config.internalOnly = true))
  await app.register(clientIp, { proxies: ['same-host'], explain, filter: { deny: OUTSIDE } })
  t.equal((await from(app, '127.0.0.1', '/ip/explain', bearer)).statusCode, 404)
})

t.test('without the token, an unknown client reaches no later hook or middleware', async (t) => {
  const app = await buildApp(t, { proxies: ['same-host'], explain, filter: { allow: INSIDE } })
  app.addHook('onRequest', async (_request, reply) => reply.send('a page for every path'))
  for (const path of ['/ip/explain', '/ip/explain?login']) {
    t.equal((await from(app, '127.0.0.1', path, { authorization: 'Bearer a' })).statusCode, 404)
  }
})

t.test('in the service, the token does the same under ECHOIP_DENY', async (t) => {
  const variables = { PRESETS: 'same-host', DENY: OUTSIDE, EXPLAIN_TOKEN: 'token' }
  const { port } = await startService(t, variables)
  const get = (headers, path = `/ip/explain?ip=${OUTSIDE}`) => request({ port, path, headers })
  t.has(JSON.parse((await get(bearer)).body).check.refusals, [
    { policy: '(global)', reason: 'denied', item: OUTSIDE, routes: ['every path'] },
  ])
  t.equal((await get({ ...bearer, ...xff(OUTSIDE) })).status, 403)
  t.equal((await get({})).status, 404)
  t.equal((await get(bearer, '/ip')).status, 403)
})

t.test('an address alone gives each rule that refuses it, with its routes', async (t) => {
  const app = await buildApp(t, { explain, echo: false })
  const beta = ipGuard({ allow: Array.from({ length: 7 }, (_, at) => `192.0.2.${at}`) })
  app.get('/beta/:id', { onRequest: [beta, internalOnly] }, ok)
  app.head('/probe', { onRequest: beta }, ok)
  app.post('/tenant', { onRequest: ipGuard(() => ({ allow: [] })) }, ok)
  app.get('/trial', { onRequest: ipGuard({ deny: 'any', reportOnly: true }) }, ok)

  const { refusals } = await checkOf(app, `ip=${OUTSIDE}&url=`)
  t.strictSame(
    refusals.map(({ rule, reason, routes }) => [rule.replace(/192.*4/, '…'), reason, routes]),
    [
      ['hook: allow …, and 2 more', 'not-allowed', ['GET /beta/:id', 'HEAD /probe']],
      ['hook: allow internal', 'not-allowed', ['GET /beta/:id', 'GET /ip/explain']],
      ['flag: allow internal', 'not-allowed', ['GET /internal']],
      ['rules that only a request can show', null, ['POST /tenant']],
    ],
  )
  t.has(
    (await checkOf(app, 'ip=10.0.0.1')).refusals.map(({ routes }) => routes.length),
    [2, 1],
  )
  t.match((await ask(app, `ip=${OUTSIDE}&format=html`)).body, /hook: allow internal[^]*GET \/beta/)
  t.match(await checkOf(app, 'ip=nobody'), { error: /expected an IP address/ })
})

t.test('a list that matched shows the range that covers the address', async (t) => {
  const ranges = { blocked: '203.0.112.0/23 2001:db8::1-2001:db8::9', outer: 'blocked', bans: [] }
  for (const [deny, ip, range] of [
    ['blocked', OUTSIDE, '203.0.112.0/23'],
    ['outer', '2001:db8::5', '2001:db8::1-2001:db8::9'],
    ['blocked', `64:ff9b::${OUTSIDE}`, '203.0.112.0/23'],
    ['bans', '198.51.100.7', '198.51.100.0/25'],
    ['linklocal', '169.254.1.1', '169.254.0.0/16'],
    ['203.0.113.0/24', OUTSIDE, undefined],
  ]) {
    const app = await buildApp(t, { explain, ranges, filter: { deny } })
    await app.ipRanges.add('bans', ['198.51.100.0/25', '198.51.100.128/25', '192.0.2.1'])
    t.equal((await checkOf(app, `ip=${ip}&url=/info`)).range, range, `${deny} ${ip}`)
    t.equal((await checkOf(app, `ip=${ip}`)).refusals[0].range, range)
    t.match((await ask(app, `ip=${ip}&url=/info&format=html`)).body, range ?? deny)
    t.strictSame(Object.keys(app.ipRanges.check(ip, { deny })), ['admitted', 'reason', 'item'])
  }
})

t.test('an audit of your own without `refusals` still needs a path', async (t) => {
  const check = () => ({ admitted: false, reason: 'denied', item: 'its-own-list' })
  const app = await buildApp(t, { explain: { ...explain, audit: { routes: () => [], check } } })
  t.has(await checkOf(app, `ip=${OUTSIDE}`), { admitted: false, item: 'its-own-list' })
})

t.test('add says what to do with a list that takes no entries', async (t) => {
  const file = join(tempDir(t), 'blocked.txt')
  writeFileSync(file, OUTSIDE)
  const { ipRanges } = await buildApp(t, { ranges: { blocked: { file }, written: OUTSIDE } })
  const code = 'FST_CLIENT_IP_UNKNOWN_LIST'
  await t.rejects(ipRanges.add('blocked', INSIDE), { code, message: /source.*reload\("blocked"\)/ })
  await t.rejects(ipRanges.add('written', INSIDE), { code, message: /set\("written"/ })
})
