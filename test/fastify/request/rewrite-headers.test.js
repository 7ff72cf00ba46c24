// What `rewriteHeaders` writes and spares. properties/rewrite-headers.test.js tries it at random.
const middie = require('@fastify/middie')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { CLIENT_HEADER } = require('../../../dist/lib/core/resolve/client-headers')
const gateway = require('../../../service/dist/gateway/headers')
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
const { bodyOf, exchange, rawGet } = require('../../helpers/network')
const { FORGED, OTHER_NAMES } = require('../../service/forgery')

async function rewriting(t, options = { proxies: ['same-host'] }) {
  const app = await buildApp(t, { rewriteHeaders: true, ...options })
  app.get('/', async ({ raw }) => ({
    headers: raw.headers,
    raw: raw.rawHeaders,
    distinct: raw.headersDistinct,
    info: app.clientIpOf(raw).clientIpInfo,
  }))
  return app
}

async function headersSeen(t, options, peer, headers) {
  return (await from(await rewriting(t, options), peer, '/', headers)).json().headers
}

async function seenOverSocket(t, ...lines) {
  const port = await listen(await rewriting(t))
  return JSON.parse(bodyOf(await exchange({ port }, rawGet('/', ...lines))))
}

t.test('the plugin and the gateway agree on which headers name a client', async (t) => {
  t.equal(CLIENT_HEADER.source, gateway.CLIENT_HEADER.source)
})

t.test('both headers get the verified address, or 0.0.0.0 where guards would refuse', async (t) => {
  const sameHost = { proxies: ['same-host'] }
  for (const [story, options, peer, headers, expected] of [
    ['behind a proxy', sameHost, '127.0.0.1', xff(`${FORGED}, ${OUTSIDE}`), OUTSIDE],
    ['a direct forger', sameHost, OUTSIDE, xff(FORGED), OUTSIDE],
    ['a direct insider', {}, INSIDE, {}, INSIDE],
    ['a claim', { trust: INSIDE, pick: 'leftmost' }, INSIDE, xff(`${FORGED}, ${OUTSIDE}`), OUTSIDE],
    ['no header', { ...sameHost, onUnresolved: 'peer' }, '127.0.0.1', {}, '0.0.0.0'],
    ['an undeclared proxy', {}, INSIDE, xff(OUTSIDE), '0.0.0.0'],
  ]) {
    const seen = await headersSeen(t, options, peer, headers)
    t.strictSame([seen['x-forwarded-for'], seen['x-real-ip']], [expected, expected], story)
  }
})

t.test('a header that the options name goes, and all others stay', async (t) => {
  const secret = { header: 'x-key', value: 'known to the proxy' }
  const names = [...OTHER_NAMES, 'x-forwarded-proto', 'x-ip-country', 'x-zip', 'api_key']
  const others = Object.fromEntries(names.map((name) => [name, 'stays']))
  const sent = { ...others, 'x-key': secret.value, 'x-visitor': OUTSIDE, x_visitor: FORGED }
  const seen = await headersSeen(t, { trust: INSIDE, header: 'X-Visitor', secret }, INSIDE, sent)
  t.has(seen, { ...others, 'x-key': secret.value, 'x-real-ip': OUTSIDE })
  t.notMatch(Object.keys(seen).join(), /x.visitor/)
})

t.test("the Lambda adapter's context stays, even when the client is read from it", async (t) => {
  const header = 'x-amzn-request-context'
  const sent = { [header]: JSON.stringify({ http: { sourceIp: OUTSIDE } }) }
  const seen = await headersSeen(t, { trust: 'loopback', header, hops: 1 }, '127.0.0.1', sent)
  t.has(seen, { ...sent, 'x-real-ip': OUTSIDE })
})

t.test('off, it changes nothing', async (t) => {
  const sent = { ...xff(FORGED), 'x-client-ip': FORGED }
  const seen = await headersSeen(t, { rewriteHeaders: false }, OUTSIDE, sent)
  t.has(seen, sent)
  t.equal(seen['x-real-ip'], undefined)
})

t.test(
  "Node's lazy headersDistinct agrees, though fewer lines are left than arrived",
  async (t) => {
    const forged = ['X-Client-IP', 'x-CLIENT-ip', 'X_Real_IP'].map((name) => `${name}: ${FORGED}`)
    const lines = [...forged, 'Accept: a', `X-Forwarded-For: ${OUTSIDE}`, 'accept: b']
    const { raw, distinct } = await seenOverSocket(t, ...lines)
    t.strictSame(raw.slice(4), [
      ...['Accept', 'a', 'accept', 'b'],
      ...['x-forwarded-for', OUTSIDE, 'x-real-ip', OUTSIDE],
    ])
    t.strictSame(distinct, {
      ...{ host: ['test'], connection: ['close'], accept: ['a', 'b'] },
      ...{ 'x-forwarded-for': [OUTSIDE], 'x-real-ip': [OUTSIDE] },
    })
  },
)

t.test('padding that it removes still counts as too many headers', async (t) => {
  // It is injected, because newer versions of Node answer so many headers with 431 themselves.
  const padding = Array.from({ length: 1100 }, (_, index) => [`x-${index}-real-ip`, '1'])
  const sent = { ...xff(INSIDE), ...Object.fromEntries(padding) }
  const { headers, info } = (await from(await rewriting(t), '127.0.0.1', '/', sent)).json()
  t.strictSame([info.reason, headers['x-real-ip']], ['too-many-headers', '0.0.0.0'])
})

t.test('Connection cannot make a proxy in the application drop the two headers', async (t) => {
  const lines = ['Connection: X-Forwarded-For, te, x-real-ip', `X-Forwarded-For: ${OUTSIDE}`]
  const { headers, distinct, raw } = await seenOverSocket(t, ...lines)
  t.strictSame([headers.connection, distinct.connection], ['close, te', ['close, te']])
  t.notMatch(raw.join(), 'X-Forwarded-For')
})

t.test('Connection keeps its other names, or goes, and takes no header with it', async (t) => {
  for (const [connection, expected] of [
    ['x-real-ip, close', 'close'],
    ['x-real-ip', undefined],
  ]) {
    const seen = await headersSeen(t, {}, INSIDE, { connection, accept: 'text/plain' })
    t.strictSame([seen.connection, seen.accept], [expected, 'text/plain'])
  }
})

t.test('a resolver and the advice still read what arrived', async (t) => {
  const app = await rewriting(t, {})
  const resolver = clientIp.createResolver({ proxies: ['same-host'] })
  app.get('/resolved', async (request) => [resolver.ip(request), resolver.ip(request.raw)])
  await from(app, INSIDE, '/')
  t.notMatch(JSON.stringify(app.logs), '"level":40', 'our own headers are no sign of a proxy')
  t.strictSame((await from(app, '127.0.0.1', '/resolved', xff(OUTSIDE))).json(), [OUTSIDE, OUTSIDE])
})

t.test('headers that an earlier hook assigned to the request are rewritten too', async (t) => {
  const app = bareApp(t)
  app.addHook('onRequest', async (request) => {
    request.headers = { ...request.headers, 'x-tenant': 'stays' }
  })
  await app.register(clientIp, { rewriteHeaders: true })
  app.get('/', async (request) => request.headers)
  const seen = await from(app, OUTSIDE, '/', { ...xff(FORGED), 'x-client-ip': FORGED })
  t.has(seen.json(), { 'x-forwarded-for': OUTSIDE, 'x-real-ip': OUTSIDE, 'x-tenant': 'stays' })
  t.notMatch(seen.body, FORGED)
})

t.test('middleware that comes earlier draws a warning, and later middleware none', async (t) => {
  for (const isEarlier of [true, false]) {
    const app = bareApp(t)
    const plugins = [[middie], [clientIp, { rewriteHeaders: true }]]
    for (const [plugin, options] of isEarlier ? plugins : plugins.reverse()) {
      await app.register(plugin, options)
    }
    t.equal(JSON.stringify(app.logs).includes('reads the headers before'), isEarlier)
  }
})

t.test('a wrong value stops start-up, and a resolver refuses the option', async (t) => {
  t.has(await startupError({ rewriteHeaders: 'yes' }), { option: 'rewriteHeaders' })
  t.throws(() => clientIp.createResolver({ rewriteHeaders: true }), { option: 'rewriteHeaders' })
})
