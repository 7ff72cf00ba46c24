const t = require('tap')
const fastifyPlugin = require('fastify-plugin')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, from, INSIDE, OUTSIDE, statuses, xff } = require('../../helpers/app')

const ok = async () => 'ok'
const internal = { config: { internalOnly: true } }

const ORDERS = {
  'plugin first': async (app) => (await app.register(clientIp)).get('/admin', internal, ok),
  'plugin not awaited': (app) => app.register(clientIp).get('/admin', internal, ok),
  'route first': (app) => app.get('/admin', internal, ok).register(clientIp),
  'child first': (app) =>
    app.register(async (child) => child.get('/admin', internal, ok)).register(clientIp),
  'child after': (app) =>
    app.register(clientIp).register(async (child) => child.get('/admin', internal, ok)),
  'grandchild, loaded first': async (app) => {
    await app.register(async (child) =>
      child.register(async (grandchild) => grandchild.get('/', internal, ok), { prefix: '/admin' }),
    )
    app.register(clientIp)
  },
  'plugin inside a fastify-plugin': (app) =>
    app
      .get('/admin', internal, ok)
      .register(fastifyPlugin(async (inner) => inner.register(clientIp))),
}

for (const [order, arrange] of Object.entries(ORDERS)) {
  t.test(`a flag guards its route: ${order}`, async (t) => {
    const app = bareApp(t)
    await arrange(app)
    for (const method of ['GET', 'HEAD']) {
      t.equal((await app.inject({ method, url: '/admin', remoteAddress: INSIDE })).statusCode, 200)
      t.equal((await app.inject({ method, url: '/admin', remoteAddress: OUTSIDE })).statusCode, 404)
    }
  })
}

for (const stage of ['onRequest', 'preParsing', 'preValidation', 'preHandler']) {
  t.test(`a guard works as ${stage}`, async (t) => {
    const app = await buildApp(t, { ranges: { office: '198.51.100.0/24' } })
    let served = 0
    app.get('/debug', { [stage]: app.internalOnly }, async () => ++served)
    app.get(
      '/beta',
      { [stage]: [app.ipGuard({ allow: 'office', status: 403 })] },
      async () => ++served,
    )
    t.strictSame(await statuses(app, '/debug', [INSIDE, OUTSIDE]), [200, 404])
    t.strictSame(await statuses(app, '/beta', ['198.51.100.9', INSIDE]), [200, 403])
    t.equal(served, 2)
  })
}

t.test('rules', async (t) => {
  const app = await buildApp(t, { trust: 'loopback', onUnresolved: 'peer' })
  const rules = {
    '/both': { allow: 'private', deny: '10.0.0.1-10.0.0.9' },
    '/deny': { deny: OUTSIDE },
    '/report': { allow: 'private', reportOnly: true },
    '/off': { allow: 'private', enabled: false },
    '/v6': { allow: '::/0' },
    '/mapped': { allow: '::ffff:10.9.9.9/104' },
  }
  for (const [url, ipFilter] of Object.entries(rules)) app.get(url, { config: { ipFilter } }, ok)

  t.strictSame(await statuses(app, '/both', [INSIDE, '10.0.0.10', OUTSIDE]), [404, 200, 404])
  t.strictSame(
    await statuses(app, '/deny', [INSIDE, OUTSIDE, `::ffff:${OUTSIDE}`]),
    [200, 404, 404],
  )
  t.strictSame(
    await statuses(app, '/deny', ['127.0.0.1'], xff('unknown')),
    [404],
    'no verified address',
  )
  t.strictSame(
    await statuses(app, '/deny', [INSIDE, '100.64.0.1', '198.51.100.1'], xff(OUTSIDE)),
    [404, 404, 200],
    'undeclared proxy',
  )
  t.strictSame(await statuses(app, '/v6', ['2001:db8::1', INSIDE]), [200, 404])
  t.strictSame(await statuses(app, '/mapped', [INSIDE, OUTSIDE]), [200, 404])
  t.strictSame(await statuses(app, '/off', [OUTSIDE]), [200])
  t.strictSame(await statuses(app, '/report', [OUTSIDE]), [200])
  t.strictSame(
    [
      ...new Set(
        app.logs.filter(({ refusal }) => refusal).map(({ refusal, msg }) => `${refusal}: ${msg}`),
      ),
    ].sort(),
    ['denied', 'not-allowed', 'undeclared-proxy', 'unverified']
      .map((refusal) => `${refusal}: request refused by IP guard`)
      .concat('not-allowed: request would be refused by IP guard')
      .sort(),
  )
})

t.test('a proxy that the walk did not believe is no internal client', async (t) => {
  const secret = { header: 'x-key', value: 'right' }
  const behindNginx = (outer) => ({ proxies: [outer, { trust: 'loopback' }] })
  const viaTunnel = { ...xff(INSIDE), 'cf-connecting-ip': OUTSIDE }
  for (const [name, options, headers, status] of [
    [
      'a stale secret',
      behindNginx({ preset: 'cloudflare-tunnel', secret }),
      { ...viaTunnel, 'x-key': 'stale' },
      404,
    ],
    [
      'a stale secret, not required',
      behindNginx({ preset: 'cloudflare-tunnel', secret, required: false }),
      viaTunnel,
      404,
    ],
    ['an outer proxy outside its trust', behindNginx('cloudflare'), viaTunnel, 404],
    ['required, and nothing sent', { trust: 'loopback', required: true, secret }, {}, 404],
    [
      'required, and nothing sent, further out',
      behindNginx({ trust: INSIDE, required: true, secret }),
      xff(INSIDE),
      404,
    ],
    [
      'the right secret',
      { trust: 'loopback', required: true, secret },
      { ...xff(INSIDE), 'x-key': 'right' },
      200,
    ],
    ['not required, and nothing sent', { trust: 'loopback', secret }, {}, 200],
    [
      'a later entry names the client',
      { proxies: [{ trust: 'loopback' }, { trust: 'loopback', required: true, secret }] },
      xff(INSIDE),
      200,
    ],
    [
      'a trust of everyone marks no address as a proxy',
      { proxies: [{ preset: 'azure-front-door', secret: { ...secret, header: 'x-azure-fdid' } }] },
      {},
      200,
    ],
    [
      'the unread header names the same client',
      behindNginx({ trust: '192.0.2.1', header: 'forwarded' }),
      { ...xff(INSIDE), forwarded: `for=${INSIDE}` },
      200,
    ],
  ]) {
    t.strictSame(
      await statuses(await buildApp(t, options), '/internal', ['127.0.0.1'], headers),
      [status],
      name,
    )
  }
})

t.test('filter covers every route and 404s; route rules come on top', async (t) => {
  const app = await buildApp(t, { filter: { deny: `${OUTSIDE} 10.0.0.6`, status: 403 } })
  app.get('/health', { config: { ipFilter: false } }, ok)
  app.get('/wide', { config: { ipFilter: { allow: 'any' } } }, ok)
  app.get('/exempt', { config: { ipFilter: false, internalOnly: true } }, ok)
  for (const url of ['/ip', '/absent', '/wide']) {
    t.strictSame(await statuses(app, url, [OUTSIDE]), [403], url)
  }
  t.strictSame(await statuses(app, '/health', [OUTSIDE]), [200])
  t.strictSame(
    await statuses(app, '/internal', [INSIDE, '10.0.0.6', '198.51.100.1']),
    [200, 403, 404],
  )
  t.strictSame(await statuses(app, '/exempt', ['10.0.0.6', OUTSIDE]), [200, 404])
  t.strictSame((await from(app, OUTSIDE, '/ip')).json(), {
    statusCode: 403,
    error: 'Forbidden',
    message: 'Forbidden',
  })
})

t.test('a flag refuses before the body is read', async (t) => {
  const app = await buildApp(t)
  app.post('/hooks', internal, ok)
  const post = (remoteAddress) =>
    app.inject({
      method: 'POST',
      url: '/hooks',
      remoteAddress,
      headers: { 'content-type': 'application/json' },
      body: '{',
    })
  t.equal((await post(INSIDE)).statusCode, 400)
  t.equal((await post(OUTSIDE)).statusCode, 404)
})

t.test('a malformed flag stops start-up, or else refuses', async (t) => {
  for (const config of [
    { internalOnly: 'yes' },
    { internalOnly: null },
    { internalonly: true },
    { internalOnyl: true },
    { ipFilters: { allow: 'any' } },
    { ip_filter: { allow: 'any' } },
    { ipFilter: true },
    { ipFilter: null },
    { ipFilter: 'private' },
    { ipFilter: { alow: 'any' } },
    { ipFilter: { allow: [] } },
    { ipFilter: { allow: 'ofice' } },
  ]) {
    const early = await buildApp(t)
    t.throws(() => early.get('/admin', { config }, ok), {
      code: /^FST_CLIENT_IP_/,
      message: /^route \/admin config/,
    })
    const late = bareApp(t).get('/admin', { config }, ok).register(clientIp)
    t.strictSame(await statuses(late, '/admin', [INSIDE]), [404])
    t.equal(late.logs.find(({ refusal }) => refusal).refusal, 'malformed-flag')
  }
  const app = await buildApp(t)
  t.throws(() => app.get('/admin', { internalOnly: true }, ok), {
    message: /config: \{ internalOnly/,
  })
  t.throws(() => app.ipGuard({ allow: '' }), { code: 'FST_CLIENT_IP_EMPTY_ALLOW' })
})

t.test('changing clientIpInfo does not open a guard', async (t) => {
  const app = await buildApp(t)
  app.get(
    '/debug',
    {
      onRequest: async (request) =>
        void Object.assign(request.clientIpInfo, { verifiedIp: INSIDE }),
      preHandler: app.internalOnly,
    },
    ok,
  )
  t.strictSame(await statuses(app, '/debug', [OUTSIDE]), [404])
})

t.test('onUnresolved: reject', async (t) => {
  const app = await buildApp(t, { trust: 'loopback', onUnresolved: 'reject' })
  for (const url of ['/info', '/internal', '/absent']) {
    t.strictSame(await statuses(app, url, ['127.0.0.1'], xff('unknown')), [400], url)
  }
  t.strictSame(await statuses(app, '/info', ['127.0.0.1'], xff(OUTSIDE)), [200])
})

t.test('config keys that only resemble a flag belong to the application', async (t) => {
  const app = await buildApp(t, {})
  app.get(
    '/own',
    { config: { filter: 1, idFilter: 1, externalOnly: true, internalUrl: '/' } },
    async () => 'open',
  )
  t.equal((await from(app, '203.0.113.7', '/own')).body, 'open')
})

t.test(
  'a hook that rewrites the headers changes neither a verdict nor the list of proxies',
  async (t) => {
    const app = await buildApp(t, { trust: 'loopback' })
    app.addHook('onRequest', async ({ headers }) => void delete headers['x-forwarded-for'])
    app.get('/debug', { preHandler: app.internalOnly }, ok)
    t.strictSame(await statuses(app, '/debug', [INSIDE], xff(OUTSIDE)), [404])
    t.strictSame(
      (await from(app, '127.0.0.1', '/info', xff(`${OUTSIDE}, 127.0.0.9`))).json().proxies,
      ['127.0.0.9', '127.0.0.1'],
    )
  },
)
