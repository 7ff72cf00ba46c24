const t = require('tap')
const middie = require('@fastify/middie')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, from, INSIDE, OUTSIDE, statuses } = require('../../helpers/app')

const { internalOnly, ipGuard } = clientIp
const ok = async () => 'ok'
const internal = { config: { internalOnly: true } }
const lines = (app, level) => app.logs.filter((line) => line.level === level).map(({ msg }) => msg)

t.test(
  "a guard outside the plugin's context refuses everyone, and the log gives the cure once",
  async (t) => {
    const GUARDED = {
      '/flag': internal,
      '/rules': { config: { ipFilter: { deny: '192.0.2.1' } } },
      '/misspelt': { config: { internalOnyl: true } },
      '/hook': { onRequest: internalOnly },
      '/guard': { preHandler: ipGuard({ allow: 'any' }) },
    }
    const OPEN = {
      '/plain': {},
      '/exempt': { config: { ipFilter: false, internalOnly: false } },
      '/off': { config: { ipFilter: { allow: 'private', enabled: false } } },
    }
    const addRoutes = async (scope) =>
      Object.entries({ ...GUARDED, ...OPEN }).forEach(([url, options]) =>
        scope.get(url, options, ok),
      )
    const app = bareApp(t)
    await app.register(addRoutes, { prefix: '/before' })
    await app.register(async (wrapper) =>
      wrapper.register(async (deeper) => deeper.register(clientIp)),
    )
    await addRoutes(app)
    t.throws(() => app.get('/misplaced', { internalOnly: true }, ok), { message: /no effect here/ })
    for (const prefix of ['/before', '']) {
      for (const url of Object.keys(GUARDED)) {
        t.strictSame(await statuses(app, prefix + url, [INSIDE, OUTSIDE]), [404, 404], prefix + url)
      }
      for (const url of Object.keys(OPEN)) {
        t.strictSame(await statuses(app, prefix + url, [OUTSIDE]), [200], prefix + url)
      }
    }
    t.match(lines(app, 50), Array(10).fill(/fastify-plugin/))
    t.equal(lines(app, 50).length, 10)
    t.match(lines(app, 40), [/below the root.*scoped: true/])
    t.equal(lines(app, 40).length, 1)
  },
)

t.test('an exported hook with no plugin at all refuses everyone', async (t) => {
  const app = bareApp(t).get('/', { onRequest: internalOnly }, ok)
  t.strictSame(await statuses(app, '/', [INSIDE, OUTSIDE]), [404, 404])
  t.equal(lines(app, 50).length, 1)
})

t.test('siblings each have their own registration', async (t) => {
  const app = bareApp(t)
  const office = ipGuard({ allow: 'office' })
  for (const [prefix, range] of [
    ['/a', INSIDE],
    ['/b', OUTSIDE],
  ]) {
    app.register(
      async (scope) =>
        scope
          .register(clientIp, { scoped: true, internal: range, ranges: { office: range } })
          .get('/flag', internal, ok)
          .get('/hook', { onRequest: office }, ok),
      { prefix },
    )
  }
  for (const path of ['/flag', '/hook']) {
    t.strictSame(await statuses(app, `/a${path}`, [INSIDE, OUTSIDE]), [200, 404])
    t.strictSame(await statuses(app, `/b${path}`, [INSIDE, OUTSIDE]), [404, 200])
  }
  t.notMatch(JSON.stringify(app.logs), /below the root|does not cover/)
})

t.test('the exported hooks need no await', async (t) => {
  const app = bareApp(t).register(clientIp, { ranges: { office: OUTSIDE } })
  app
    .get('/debug', { preHandler: internalOnly }, ok)
    .get('/beta', { preParsing: ipGuard({ allow: 'office' }) }, ok)
    .get('/typo', { onRequest: ipGuard({ deny: 'ofice' }) }, ok)
  t.strictSame(await statuses(app, '/debug', [INSIDE, OUTSIDE]), [200, 404])
  t.strictSame(await statuses(app, '/beta', [INSIDE, OUTSIDE]), [404, 200])
  t.strictSame(await statuses(app, '/typo', [INSIDE, OUTSIDE]), [404, 404])
  t.match(
    app.logs.filter(({ level }) => level === 50).map(({ problem }) => problem),
    [/Did you mean "office"/],
  )
})

t.test('a mistake in an exported hook throws as early as it can be seen', async (t) => {
  for (const [rules, kind] of [
    [{ allow: undefined }, 'EMPTY_ALLOW'],
    [{ alow: 'any' }, 'UNKNOWN_OPTION'],
    [{ deny: '10.0.0.0/33' }, 'INVALID_RANGE'],
    [{ allow: 'any', onRefused: 1 }, 'INVALID_OPTION'],
  ]) {
    t.throws(() => ipGuard(rules), { code: `FST_CLIENT_IP_${kind}` })
  }
  const app = await buildApp(t)
  t.throws(() => app.get('/a', { onRequest: [ipGuard({ allow: 'ofice' })] }, ok), {
    code: 'FST_CLIENT_IP_INVALID_RANGE',
  })
  t.throws(() => app.get('/b', { onSend: internalOnly }, ok), { message: /after the handler/ })
})

t.test('keys that ask for a guard under another name stop start-up, or else refuse', async (t) => {
  for (const config of [
    { ipGuard: { allow: 'private' } },
    { ipGuard },
    { ipGuard: ipGuard({ allow: 'private' }) },
    { filter: { allow: 'private' } },
    { filter: { deny: [OUTSIDE], status: 403 } },
    { onRequest: internalOnly },
    { preHandler: [internalOnly] },
    { ipFitler: { allow: 'private' } },
    { ipFiltr: 'private' },
  ]) {
    const early = await buildApp(t)
    t.throws(() => early.get('/admin', { config }, ok), {
      code: 'FST_CLIENT_IP_UNKNOWN_OPTION',
      option: `route /admin config.${Object.keys(config)}`,
    })
    t.strictSame(
      await statuses(bareApp(t).get('/admin', { config }, ok).register(clientIp), '/admin', [
        INSIDE,
        OUTSIDE,
      ]),
      [404, 404],
    )
  }
  const app = await buildApp(t)
  for (const options of [
    { ipGuard: { allow: 'private' } },
    { filter: { allow: 'private' } },
    { prehandler: internalOnly },
  ]) {
    t.throws(() => app.get('/admin', options, ok), { message: /no effect here/ })
  }
})

t.test(
  "keys that may be the application's draw one warning, and unrelated ones none",
  async (t) => {
    for (const [config, warnings] of [
      [{ internal: true }, 1],
      [{ filter: { deny: [] } }, 1],
      [{ filter: { allow: 'ofice' } }, 1],
      [{ ipRules: { allow: 'private' } }, 1],
      [{ ipFile: 'list.txt' }, 0],
      [{ ipFile: { path: 'list.txt' } }, 0],
      [{ internal: false }, 0],
      [{ fields: { allow: ['name'] } }, 0],
    ]) {
      for (const app of [
        (await buildApp(t)).get('/own', { config }, ok),
        bareApp(t).get('/own', { config }, ok).register(clientIp),
      ]) {
        t.strictSame(await statuses(app, '/own', [OUTSIDE, OUTSIDE]), [200, 200])
        t.equal(lines(app, 40).length, warnings, JSON.stringify(config))
      }
    }
  },
)

t.test(
  'a guard in the options of register draws a warning, unless the plugin passes it on',
  async (t) => {
    for (const options of [
      internal,
      { config: { ipGuard: { allow: 'internal' } } },
      { internalOnly: true },
      { preHandler: internalOnly },
    ]) {
      const app = await buildApp(t)
      await app.register(
        async (admin) => admin.register(async (users) => users.get('/a', ok).get('/b', ok)),
        { prefix: '/admin', ...options },
      )
      t.match(lines(app, 40), [/options of register/])
      t.equal(lines(app, 40).length, 1)
    }
    const app = await buildApp(t)
    await app.register(async (admin, { config }) => admin.get('/a', { config }, ok), internal)
    t.strictSame(lines(app, 40), [])
  },
)

t.test('middleware in a context that loaded earlier draws the warning too', async (t) => {
  const addMiddleware = (app) => app.register(async (child) => child.register(middie))
  const addPlugin = (app) => app.register(clientIp, { filter: { deny: OUTSIDE } })
  for (const [app, warnings] of [
    [addPlugin(addMiddleware(bareApp(t))), 1],
    [addMiddleware(addPlugin(bareApp(t))), 0],
  ]) {
    await app.ready()
    t.equal(lines(app, 40).filter((line) => line.includes('middleware')).length, warnings)
  }
})

t.test('callNotFound does not reach a flagged not-found handler', async (t) => {
  const page = async () => 'the page'
  const addOpenRoute = (scope) => scope.get('/open', (request, reply) => void reply.callNotFound())
  for (const [name, arrange] of Object.entries({
    'at the root': (app) =>
      addOpenRoute(app.register(clientIp).setNotFoundHandler(internal, page)).get(
        '/x/open',
        (request, reply) => void reply.callNotFound(),
      ),
    'set after the route': (app) =>
      app
        .register(clientIp)
        .register(async (scope) => addOpenRoute(scope).setNotFoundHandler(internal, page), {
          prefix: '/x',
        }),
    'set before the plugin': (app) =>
      app
        .register(async (scope) => addOpenRoute(scope).setNotFoundHandler(internal, page), {
          prefix: '/x',
        })
        .register(clientIp),
  })) {
    const app = bareApp(t)
    arrange(app)
    for (const url of ['/x/open', '/x/absent']) {
      t.strictSame(await statuses(app, url, [INSIDE, OUTSIDE]), [200, 404], `${name}: ${url}`)
    }
  }
  const uncovered = bareApp(t)
    .register(async (wrapper) => addOpenRoute(wrapper.register(clientIp)))
    .setNotFoundHandler(internal, page)
  t.strictSame(
    await statuses(uncovered, '/open', [INSIDE, OUTSIDE]),
    [404, 404],
    "outside the plugin's context",
  )
})

t.test("Fastify's prefix, logLevel and logSerializers apply to the plugin's routes", async (t) => {
  for (const prefix of ['/api', 'api/']) {
    const app = await buildApp(t, { prefix, explain: true, logSerializers: { req: () => 'mine' } })
    for (const [url, status] of [
      ['/api/ip', 200],
      ['/api/ip/explain', 200],
      ['/ip', 404],
      ['/info', 200],
    ]) {
      t.equal((await from(app, INSIDE, url)).statusCode, status, url)
    }
    t.equal(app.logs.filter(({ req }) => req === 'mine').length, 2)
  }
  const quiet = await buildApp(t, { logLevel: 'warn', explain: true })
  for (const url of ['/ip', '/ip/explain', '/info']) await from(quiet, INSIDE, url)
  t.strictSame(
    quiet.logs.filter(({ req }) => req).map(({ req }) => req.url),
    ['/info'],
  )
})

t.test('a flag or a filter that is there, but undefined, draws a warning', async (t) => {
  const app = await buildApp(t, { filter: undefined })
  app
    .get('/rules', { config: { ipFilter: undefined } }, ok)
    .get('/flag', { config: { internalOnly: undefined } }, ok)
  await app.ready()
  t.strictSame(
    lines(app, 40).map((line) => /^(.*) is undefined, so it guards nothing/.exec(line)?.[1]),
    ['filter', 'route /rules config.ipFilter', 'route /flag config.internalOnly'],
  )
})

t.test('ipGuard itself is no hook', async (t) => {
  const app = await buildApp(t, {})
  t.throws(() => app.get('/a', { onRequest: ipGuard }, ok), {
    code: 'FST_CLIENT_IP_INVALID_OPTION',
    message: 'ipGuard({ allow',
  })
  t.throws(() => app.get('/b', { preHandler: [app.ipGuard] }, ok), {
    code: 'FST_CLIENT_IP_INVALID_OPTION',
    message: 'ipGuard({ allow',
  })
})
