const t = require('tap')
const { buildApp, from, listen, xff } = require('../../helpers/app')
const { bodyOf, exchange, rawGet } = require('../../helpers/network')
const { tlv, v2 } = require('../../helpers/proxy-header')

const CLIENT = '203.0.113.7'
const LOCAL = '127.0.0.1'
const explain = { token: 'open-sesame' }
const bearer = { authorization: 'Bearer open-sesame' }

t.test('who may see it', async (t) => {
  const status = async (app, peer, headers, path = '/ip/explain') =>
    (await from(app, peer, path, headers)).statusCode
  t.equal(await status(await buildApp(t), LOCAL), 404, 'off by default')

  const plain = await buildApp(t, { explain: true })
  t.equal(await status(plain, LOCAL), 200)
  t.equal(await status(plain, LOCAL, xff(CLIENT)), 404)
  for (const authorization of ['', 'Bearer ', 'Bearer undefined']) {
    t.equal(await status(plain, CLIENT, { authorization }), 404)
  }

  const guarded = await buildApp(t, {
    trust: 'loopback',
    onUnresolved: 'reject',
    explain: { ...explain, path: '/why' },
  })
  for (const [authorization, expected] of [
    ['bearer open-sesame', 200],
    ['Bearer open-sesam', 404],
    ['open-sesame', 404],
    ['Basic open-sesame', 404],
  ]) {
    t.equal(await status(guarded, CLIENT, { authorization }, '/why'), expected, authorization)
  }
  t.equal(
    await status(guarded, LOCAL, { ...bearer, ...xff('unknown') }, '/why'),
    200,
    'it still explains what others reject',
  )
})

t.test('the account', async (t) => {
  const app = await buildApp(t, {
    explain,
    proxies: ['cloudflare', { trust: '192.0.2.1' }, { trust: 'loopback' }],
  })
  const headers = {
    ...xff(`6.6.6.6, ${CLIENT}, 173.245.48.9:443`),
    'cf-connecting-ip': CLIENT,
    'x-forwarded-proto': 'https',
  }
  const account = (await from(app, LOCAL, '/ip/explain', { ...headers, ...bearer })).json()
  t.hasStrict(
    account,
    (await from(app, LOCAL, '/info', headers)).json(),
    'it agrees with clientIpInfo',
  )
  t.strictSame(account.hops, [
    { address: CLIENT, from: 'cf-connecting-ip', item: CLIENT, believedBy: null, ignoredBy: [] },
    {
      address: '173.245.48.9',
      from: 'x-forwarded-for',
      item: '173.245.48.9:443',
      believedBy: 'proxies[0] (cloudflare)',
      ignoredBy: [{ entry: 'proxies[1]', reason: 'not-trusted' }],
    },
    { address: LOCAL, from: 'socket', item: null, believedBy: 'proxies[2]', ignoredBy: [] },
  ])
  t.strictSame(account.unread, { 'x-forwarded-for': `6.6.6.6, ${CLIENT}` })
  t.strictSame(account.headers, headers)
  t.strictSame(account.internalOnly, { admits: false, refusal: 'not-allowed' })
  t.strictSame(account.advice, [])
})

t.test('credentials never appear', async (t) => {
  const app = await buildApp(t, {
    explain: { token: 'hunter2-token' },
    proxyProtocol: { trust: 'loopback' },
    proxies: [{ trust: 'loopback', secret: { header: 'x-client-ip', value: 'hunter2-key' } }],
  })
  const port = await listen(app)
  for (const format of ['json', 'html']) {
    const body = bodyOf(
      await exchange(
        { port },
        v2(LOCAL, { tlvs: [tlv(0xe0, 'hunter2-tlv')] }),
        rawGet(
          `/ip/explain?format=${format}`,
          'Authorization: Bearer hunter2-token',
          'Cookie: a=hunter2',
          'X-Client-IP: hunter2-key',
          'X-Api-Key: hunter2',
          `X-Forwarded-For: ${CLIENT}, 10.0.0.9`,
        ),
      ),
    )
    t.match(body, 'your secret', 'the advice repeats the entry')
    t.notMatch(body, /hunter2|104,\s*117,\s*110/)
  }
  t.notMatch(JSON.stringify(app.logs), 'hunter2')
})

t.test('the page', async (t) => {
  const app = await buildApp(t, { explain, trust: 'loopback' })
  const { headers, body } = await from(app, LOCAL, '/ip/explain', {
    ...bearer,
    accept: 'text/html,*/*;q=0.8',
    ...xff('"><img src=x>\x9b'),
  })
  t.match(headers, {
    'content-type': 'text/html; charset=utf-8',
    'cache-control': 'no-store',
    'content-security-policy': /^default-src 'none'; style-src 'sha256-/,
  })
  t.match(body, '&#34;&#62;&#60;img src=x&#62;\\u{9b}')
  t.notMatch(body, '<img')
})

t.test('a browser logs in with the token as its password', async (t) => {
  const app = await buildApp(t, { explain })
  const basic = (text) => ({ authorization: `Basic ${Buffer.from(text).toString('base64')}` })
  t.match(await from(app, CLIENT, '/ip/explain?login'), {
    statusCode: 401,
    headers: { 'www-authenticate': /^Basic / },
  })
  for (const [credentials, status] of [
    ['anyone:open-sesame', 200],
    [':open-sesame', 200],
    ['open-sesame', 401],
    ['open-sesame:', 401],
  ]) {
    t.equal(
      (await from(app, CLIENT, '/ip/explain?login', basic(credentials))).statusCode,
      status,
      credentials,
    )
  }
  t.equal((await from(app, CLIENT, '/ip/explain', basic('a:wrong'))).statusCode, 404)
  t.equal(
    (await from(await buildApp(t, { explain: true }), CLIENT, '/ip/explain?login')).statusCode,
    404,
  )
})

t.test('a Lambda context is read, but never shown', async (t) => {
  const app = await buildApp(t, { explain, trust: 'loopback', header: 'x-amzn-request-context' })
  const { body } = await from(app, LOCAL, '/ip/explain', {
    ...bearer,
    'x-amzn-request-context': JSON.stringify({ identity: { sourceIp: CLIENT, apiKey: 'hunter2' } }),
  })
  t.equal(JSON.parse(body).verifiedIp, CLIENT)
  t.notMatch(body, 'hunter2')
})

t.test('only the token opens the routes and the check', async (t) => {
  const deny = Array.from({ length: 30 }, (_, at) => `192.0.2.${at}`)
  const app = await buildApp(t, { explain, filter: { deny } })
  const ask = (query, headers) => from(app, LOCAL, `/ip/explain?${query}`, headers)
  const question = 'ip=192.0.2.29&url=/info'

  const { routes, check } = (await ask(question, bearer)).json()
  t.hasStrict(check, { method: 'GET', admitted: false, reason: 'denied', item: '192.0.2.29' })
  t.equal(routes.length, app.ipAudit.routes().length)
  t.strictSame(routes.find(({ url }) => url === '/info').guards[0].deny, [
    ...deny.slice(0, 20),
    'and 10 more',
  ])
  for (const query of ['ip=x&url=/', 'ip=::1&url=x', 'url=/', 'ip=%ff%00&ip=2&url=/']) {
    t.match((await ask(query, bearer)).json().check, { error: /expected/ }, query)
  }
  t.equal((await ask('ip=::1&url=/%25zz&method=__proto__', bearer)).json().check.admitted, null)
  const doctor = { ...bearer, 'user-agent': 'fastify-client-ip-doctor' }
  t.equal((await ask('', doctor)).json().routes, undefined, 'the doctor takes short answers only')

  const tokenless = await buildApp(t, { explain: true })
  for (const format of ['json', 'html']) {
    const query = `${question}&format=${format}`
    const { body } = await ask(query, { authorization: 'Bearer wrong' })
    t.notMatch(body, /\/info|192\.0\.2|<form/)
    t.match(body, 'explain token')
    t.notMatch((await from(tokenless, LOCAL, `/ip/explain?${query}`)).body, /\/info|token/)
  }
})
