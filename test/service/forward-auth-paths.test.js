// Without a gateway, a check applies `paths` to the path in X-Forwarded-Uri.
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { gatewayWith, STAFF, STRANGER } = require('../helpers/gateway-paths')
const { exchange, rawGet, request, requestHttp2 } = require('../helpers/network')
const { startService } = require('../helpers/service')

const PATHS = { '/admin': 'staff', '/metrics': 'staff', '/beta': 'trial' }
const uri = (page) => `X-Forwarded-Uri: ${page}`

async function start(t, paths, more) {
  const { variables, setPaths } = gatewayWith(t, '', paths)
  const service = await startService(t, { ...variables, ...more })
  async function statusOf(check, client, ...lines) {
    const asked = rawGet(check, `X-Forwarded-For: ${client}`, ...lines)
    return Number((await exchange({ port: service.port }, asked)).slice(9, 12))
  }
  const lastRefusal = () => service.logs().findLast(({ refusal }) => refusal)
  return { ...service, setPaths, statusOf, lastRefusal }
}

t.test('a check judges the path as a gateway does', async (t) => {
  const { statusOf, lastRefusal } = await start(t, PATHS)
  for (const page of ['/', '/shop?next=/../admin', '/cart;id=1', '/x%2Fb', '/à', '/beta']) {
    t.equal(await statusOf('/check', STRANGER, uri(page)), 200, page)
  }
  for (const page of ['/admin?x', '/Admin', '/ａdmin', '/shop/..;/admin', '/;/admin']) {
    t.equal(await statusOf('/check', STAFF, uri(page)), 200, page)
    t.equal(await statusOf('/check', STRANGER, uri(page)), 403, page)
  }
  t.has(lastRefusal(), { policy: 'staff', page: '/;/admin', pathRule: 4, oddity: '";"' })
})

t.test('a check that names a policy applies both, and a trial hides neither', async (t) => {
  const { statusOf } = await start(t, PATHS)
  for (const [policy, page, status] of [
    ['public', '/', 200],
    ['public', '/admin', 403],
    ['trial', '/admin', 403],
    ['staff', '/beta', 403],
    ['nobody', '/', 403],
  ]) {
    t.equal(await statusOf(`/check/${policy}`, STRANGER, uri(page)), status, `${policy} ${page}`)
  }
})

t.test('without one path in X-Forwarded-Uri, a check refuses and says what to send', async (t) => {
  const { statusOf, lastRefusal } = await start(t, PATHS)
  for (const lines of [
    [],
    ['X-Original-Uri: /', 'X_Forwarded_Uri: /'],
    [uri('/'), uri('/')],
    ...['', '*', 'admin', 'http://test/', '/a, /admin', '/a\t/b'].map((page) => [uri(page)]),
  ]) {
    t.equal(await statusOf('/check?page=/', STAFF, ...lines), 403, String(lines))
    t.match(lastRefusal(), { refusal: 'unnamed-path', note: /must send X-Forwarded-Uri once/ })
  }
  t.equal(await statusOf('/check', STRANGER, uri('/'), 'X-Original-Uri: /admin'), 200)
})

t.test('over HTTP/2, a repeated header is refused too', async (t) => {
  const { cert: ca, certFile, keyFile } = await certificate(t)
  const { port } = await start(t, PATHS, { TLS_CERT: certFile, TLS_KEY: keyFile })
  async function statusOf(pages) {
    const headers = { ':path': '/check', 'x-forwarded-for': STAFF, 'x-forwarded-uri': pages }
    return (await requestHttp2(`https://127.0.0.1:${port}`, headers, { ca })).status
  }
  t.strictSame([await statusOf('/'), await statusOf(['/', '/'])], [200, 403])
})

t.test('the header is needed only while there are paths, and never in a gateway', async (t) => {
  const { statusOf, setPaths, reload } = await start(t, undefined)
  t.equal(await statusOf('/check', STRANGER), 200)
  setPaths(PATHS)
  await reload()
  t.equal(await statusOf('/check', STRANGER), 403)

  const gateway = await start(t, PATHS, { GATEWAY_TARGET: 'http://127.0.0.1:1' })
  t.equal(await gateway.statusOf('/check', STRANGER), 200)
  t.equal(await gateway.statusOf('/check', STRANGER, uri('/admin')), 200)
})

t.test("paths do not guard the service's own routes", async (t) => {
  const { statusOf } = await start(t, { '/': 'staff' }, { DENY: '192.0.2.1' })
  t.strictSame([await statusOf('/', STRANGER), await statusOf('/ip', STRANGER)], [200, 200])
})

t.test("the explain route judges the application's paths, and lists them", async (t) => {
  const { port } = await start(t, PATHS, { EXPLAIN_TOKEN: 'token' })
  async function explain(url) {
    const path = `/ip/explain?${new URLSearchParams({ ip: STRANGER, url })}`
    const headers = { authorization: 'Bearer token' }
    return JSON.parse((await request({ port, path, headers })).body)
  }
  t.has((await explain('/shop')).check, { admitted: true })
  t.has((await explain('/metrics')).check, { admitted: false, prefix: '/metrics' })
  t.has((await explain('//admin')).check, { admitted: false, pathRule: 4, oddity: '"//"' })
  t.has((await explain('/check/staff')).check, { admitted: false })
  const rows = (await explain('/')).routes.filter(({ method }) => method === 'GET')
  t.has(Object.fromEntries(rows.map(({ url, access }) => [url, access])), {
    '/': 'open',
    '/check for /admin': 'allow-list',
  })
})
