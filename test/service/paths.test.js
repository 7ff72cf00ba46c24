const t = require('tap')
const { xff } = require('../helpers/app')
const { gatewayWith, STAFF, STRANGER } = require('../helpers/gateway-paths')
const { bodyOf, exchange, rawGet, request, serve } = require('../helpers/network')
const { runNode, serviceEnvironment } = require('../helpers/programs')
const { startService, startupFailure } = require('../helpers/service')

async function startGateway(t, paths, more) {
  const backEnd = await serve(t, ({ url, headers }, response) =>
    response.end(url === '/headers' ? JSON.stringify(headers) : url),
  )
  const { variables, setPaths } = gatewayWith(t, backEnd.url, paths)
  const service = await startService(t, { ...variables, ...more })
  const get = (path, client) =>
    exchange({ port: service.port }, rawGet(path, `X-Forwarded-For: ${client}`))
  const statusOf = async (path, client = STRANGER) => Number((await get(path, client)).slice(9, 12))
  return { ...service, setPaths, get, statusOf }
}

async function checkPaths(t, paths, { open, shut }) {
  const { get, statusOf } = await startGateway(t, paths)
  for (const path of open) t.equal(await statusOf(path), 200, path)
  for (const path of shut) {
    t.equal(await statusOf(path), 403, path)
    t.equal(
      bodyOf(await get(path, STAFF)),
      path.replace('http://test', ''),
      'staff get it as it was written',
    )
  }
}

t.test('the longest exact prefix picks the policy', (t) =>
  checkPaths(
    t,
    { '/': 'staff', '/health/': 'public', '/health/db': 'staff' },
    {
      open: ['/health', '/health/', '/health/app', '/health?x=/../', '/health/a.b/.c'],
      shut: [
        '/',
        '/x',
        '/health/db',
        '/health/db/x',
        '/healthcare',
        '/Health',
        '/%68ealth',
        '/?/health',
      ],
    },
  ),
)

t.test('a longer prefix also covers its loose spellings', (t) =>
  checkPaths(
    t,
    {
      '/admin': 'staff',
      '/café': 'staff',
      '/a%CF%82': 'staff',
      '/shop': 'public',
      '/shop/stock': 'staff',
    },
    {
      open: ['/', '/adm', '/x/admin', '/shop/stoc', '/Shop'],
      shut: [
        ...['/admin', '/Admin', '/admin.json', '/%61dmin', 'http://test/admin', '/shop/STOCKS'],
        ...[
          '/caf%C3%A9',
          '/CAFE%CC%81',
          '/%EF%BD%81dmin',
          '/adm%C4%B0n',
          '/adm%C4%B1n',
          '/a%CF%83x',
        ],
        ...['/ad%E2%80%8Dmin', '/shop/%C5%BFtoc%E2%84%AA', '/shop./stock', '/shop%20/stock'],
      ],
    },
  ),
)

t.test('an entry of its own opens a path that a shorter prefix covers loosely', (t) =>
  checkPaths(
    t,
    { '/admin': 'staff', '/admin-logo.png': 'public' },
    { open: ['/admin-logo.png'], shut: ['/admin-logo.png2'] },
  ),
)

t.test('a path that could climb must pass every policy', (t) =>
  checkPaths(
    t,
    { '/open': 'public', '/admin': 'staff' },
    {
      open: ['/open/a%20b', '/open/..a', '/open/a..', '/open/%E2%82%AC'],
      shut: [
        ...['/.', '/..', '/./x', '/../x', '/..;/x', '/%', '/%zz', '/%c0%af'],
        ...['00', '0a', '7f', 'c2%85'].map((hex) => `/x%${hex}`),
        ...['/..%20/x', '/%EF%BC%8E%EF%BC%8E/x', '/%EF%BC%852e'],
      ].map((end) => `/open${end}`),
    },
  ),
)

t.test('any other odd path is judged by its plain beginning', (t) =>
  checkPaths(
    t,
    { '/open': 'public', '/admin': 'staff' },
    {
      open: [
        ...['/open//x', '/open/x;y', '/open/x#y', '/open/x\\y', '/api//users', '/@scope%2fpkg'],
        ...['2f', '5C', '2e', '3b', '25', '3f', '23'].map((hex) => `/open/x%${hex}`),
      ],
      shut: ['/;/admin', '//admin', '/admin;a', '/ad%256din', '/%2fadmin', '/\\admin'],
    },
  ),
)

t.test('a prefix with letters outside ASCII opens its pages', (t) =>
  checkPaths(t, { '/': 'staff', '/über': 'public' }, { open: ['/%C3%BCber/uns'], shut: ['/uber'] }),
)

t.test('the log and the explain route name the rule and the oddity of a refusal', async (t) => {
  const paths = { '/admin': 'staff', '/admin/keys': 'staff' }
  const { statusOf, logs, port } = await startGateway(t, paths, { EXPLAIN_TOKEN: 'token' })
  for (const [url, prefix, pathRule, oddity, note] of [
    ['/admin/;a', '/admin', 1, undefined, undefined],
    ['/admin-logo.png', '/admin', 2, undefined, /rule 2 .* under \/admin/],
    ['/shop/../x', '/admin', 3, 'a segment of only dots and spaces', /rule 3 .* only dots/],
    ['/;/x', '/admin/keys', 4, '";"', /rule 4 .* to \/admin\/keys/],
  ]) {
    const path = `/ip/explain?${new URLSearchParams({ ip: STRANGER, url })}`
    const explain = async (accept) =>
      (await request({ port, path, headers: { authorization: 'Bearer token', accept } })).body
    t.equal(await statusOf(url), 403)
    const line = logs().findLast(({ refusal }) => refusal)
    for (const shown of [line, JSON.parse(await explain('application/json')).check]) {
      t.strictSame([shown.prefix, shown.pathRule, shown.oddity], [prefix, pathRule, oddity], url)
      t.match(shown.note, note)
    }
    t.match(await explain('text/html'), note ?? 'does not allow the address')
  }
})

t.test('a policy on trial reports, and hides no other refusal', async (t) => {
  const { statusOf, logs } = await startGateway(t, {
    '/beta': 'trial',
    '/admin': 'staff',
    '/admin/new': 'trial',
  })
  t.equal(await statusOf('/beta'), 200)
  t.match(
    logs().find(({ refusal }) => refusal),
    { policy: 'trial', msg: /would be refused/ },
  )
  t.equal(await statusOf('/beta/..'), 403)
  t.equal(await statusOf('/admin/newer'), 403)
})

t.test('ECHOIP_DENY holds on a public path', async (t) => {
  const { statusOf } = await startGateway(t, { '/': 'public' }, { DENY: STRANGER })
  t.strictSame([await statusOf('/'), await statusOf('/', STAFF)], [403, 200])
})

t.test('a proxy that names no client passes no policy', async (t) => {
  const { port } = await startGateway(t, { '/admin': 'public' })
  t.equal((await request({ port, path: '/admin' })).status, 403)
  t.equal((await request({ port, path: '/other' })).status, 200)
})

t.test('with paths, no header names another path to the back end', async (t) => {
  const headers = { ...xff(STRANGER), 'x-original-url': '/admin', x_rewrite_url: '/admin' }
  const seenWith = async (paths) =>
    (await request({ port: (await startGateway(t, paths)).port, path: '/headers', headers })).body
  t.notMatch(await seenWith({ '/admin': 'staff' }), '/admin')
  t.match(await seenWith(undefined), '"x-original-url":"/admin"')
})

t.test('a reload brings paths, and a faulty one keeps them', async (t) => {
  const { statusOf, setPaths, reload } = await startGateway(t, undefined)
  t.equal(await statusOf('/admin'), 200)
  for (const paths of [{ '/admin': 'staff' }, { '/admin': 'nobody' }]) {
    setPaths(paths)
    await reload()
    t.equal(await statusOf('/admin'), 403)
  }
})

t.test('a refusal shows in the log and the metrics', async (t) => {
  const { statusOf, logs, port } = await startGateway(t, { '/admin/': 'staff' })
  await statusOf('/Admin?secret')
  t.has(
    logs().find(({ refusal }) => refusal),
    { policy: 'staff', prefix: '/admin/', path: '/Admin' },
  )
  t.has(logs().find(({ msg }) => msg === 'ready').policy, { paths: { '/admin/': 'staff' } })
  t.match(
    (await request({ port, path: '/metrics' })).body,
    'refusals_total{policy="staff",report_only="false"} 1',
  )
})

t.test('the explain route lists the paths, and judges as the gateway does', async (t) => {
  const paths = { '/': 'staff', '/healthz': 'staff', '/open': 'public', '/open/é': 'staff' }
  const { statusOf, port } = await startGateway(t, paths, { EXPLAIN_TOKEN: 'token' })
  async function explain(query) {
    const path = `/ip/explain?${new URLSearchParams(query)}`
    return JSON.parse(
      (await request({ port, path, headers: { authorization: 'Bearer token' } })).body,
    )
  }
  for (const url of [
    '/',
    '/open',
    '/open?x',
    '/open/%41',
    '/open/é',
    '/open/ü',
    '/open/../x',
    '/ip',
  ]) {
    const status = await statusOf(url.replace(/[éü]/, encodeURI))
    t.equal((await explain({ ip: STRANGER, url })).check.admitted, status === 200, url)
  }
  const rows = (await explain({})).routes.filter(({ method }) => method === 'POST')
  t.has(Object.fromEntries(rows.map(({ url, access }) => [url, access])), {
    '/': 'allow-list',
    '/open': 'open',
    '/open/é': 'allow-list',
  })
})

t.test('--check prints the paths, and warns of policies that guard no back end', async (t) => {
  const check = (paths) =>
    runNode(
      ['service/dist/main.js', '--check'],
      serviceEnvironment(gatewayWith(t, 'http://127.0.0.1:1', paths).variables),
    )
  t.match(await check({ '/admin': 'staff' }), {
    code: 0,
    stdout: '"/admin": "staff"',
    stderr: /^$/,
  })
  t.match(await check(undefined), { code: 0, stderr: /none of them applies to the back end/ })
})

t.test('a mistake in paths stops start-up, and names the prefix', async (t) => {
  const failureWith = (paths) =>
    startupFailure(gatewayWith(t, 'http://127.0.0.1:1', paths).variables)
  t.match(await failureWith({ '/a': 'constructor' }), 'paths./a: there is no policy "constructor"')
  t.match(await failureWith({ '/a': null }), "paths./a: expected a policy's name")
  for (const prefix of [
    '',
    'admin',
    '//',
    '/a/../b',
    '/a;b',
    '/a%2fb',
    '/%',
    '/a/*',
    '/a/:id',
    '/{a}',
    '/a?b',
    '/a ',
  ]) {
    t.match(await failureWith({ [prefix]: 'staff' }), `paths.${prefix}: a prefix `)
  }
  for (const twin of ['/a/', '/A', '/%61']) {
    t.match(await failureWith({ '/a': 'staff', [twin]: 'public' }), 'may take it for /a.')
  }
})
