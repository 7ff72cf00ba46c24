const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const { setImmediate: nextTurn } = require('node:timers/promises')
const t = require('tap')
const replyFrom = require('@fastify/reply-from')
const fastifyStatic = require('@fastify/static')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, from, INSIDE, OUTSIDE, xff } = require('../../helpers/app')
const { serve } = require('../../helpers/network')
const { ROOT } = require('../../helpers/programs')

const { internalOnly, ipGuard } = clientIp
const shapeOf = async (app, url) => {
  const { statusCode, headers, body } = await from(app, OUTSIDE, url)
  return [statusCode, Object.keys(headers), headers['content-type'], body.replace(url, '')]
}
const slowOnSend = (app) =>
  app.addHook('onSend', async (request, reply, payload) => nextTurn(payload))

t.test("a refusal is Fastify's default 404, whatever the not-found handler", async (t) => {
  const real = await shapeOf(await buildApp(t), '/absent')
  const handler = t.captureFn((request, reply) => reply.hijack().raw.end('the page'))
  const open = (await buildApp(t)).setNotFoundHandler(handler)
  const filtered = (await buildApp(t, { filter: { allow: 'private' } })).setNotFoundHandler(handler)
  for (const [app, url] of [
    [open, '/internal'],
    [filtered, '/info'],
    [filtered, '/absent'],
  ]) {
    t.strictSame(await shapeOf(app, url), real)
  }
  t.equal(handler.calls.length, 0)
})

for (const stage of ['onRequest', 'preParsing', 'preValidation', 'preHandler']) {
  t.test(`a guard on a whole prefix as ${stage} keeps its fallback page too`, async (t) => {
    const real = await shapeOf(await buildApp(t), '/absent')
    const app = await buildApp(t)
    app.register(
      async (admin) =>
        admin
          .addHook(stage, internalOnly)
          .get('/users', async () => 'users')
          .setNotFoundHandler(async () => 'the page'),
      { prefix: '/admin' },
    )
    t.has(await from(app, INSIDE, '/admin/page'), { statusCode: 200, body: 'the page' })
    for (const url of ['/admin/page', '/admin/users']) {
      t.strictSame(await shapeOf(app, url), real, url)
    }
  })
}

t.test('a guard in front of the not-found handler keeps it from running', async (t) => {
  for (const [rules, status, runs] of [
    [{}, 404, 0],
    [{ status: 403 }, 403, 0],
    [{ reportOnly: true }, 410, 1],
  ]) {
    const app = await buildApp(t)
    const handler = t.captureFn((request, reply) => reply.code(410).send())
    app.setNotFoundHandler({ preHandler: app.ipGuard({ allow: 'private', ...rules }) }, handler)
    t.equal((await from(app, OUTSIDE, '/absent')).statusCode, status)
    t.equal(handler.calls.length, runs)
    t.equal((await from(app, INSIDE, '/absent')).statusCode, 410)
  }
})

t.test('a denied client does not get past the login to the back end', async (t) => {
  const backEnd = t.captureFn((request, response) => response.end('deleted'))
  const app = await buildApp(t, { filter: { deny: OUTSIDE } })
  await app.register(replyFrom, { base: (await serve(t, backEnd)).url })
  app.addHook('onRequest', async (request, reply) =>
    request.headers.cookie ? undefined : reply.code(401).send(),
  )
  app.setNotFoundHandler((request, reply) => reply.from())
  const remove = async (remoteAddress, headers) =>
    (await app.inject({ method: 'DELETE', url: '/users/1', remoteAddress, headers })).statusCode
  t.strictSame(
    [await remove('198.51.100.1'), await remove(OUTSIDE), backEnd.calls.length],
    [401, 404, 0],
  )
  t.equal(await remove('198.51.100.1', { cookie: 'a=b' }), 200)
})

t.test('the headers of earlier hooks stay', async (t) => {
  const app = await buildApp(t)
  app.get(
    '/debug',
    {
      onRequest: async (request, reply) => void reply.header('x-early', 'kept'),
      preHandler: internalOnly,
    },
    async () => 'debug',
  )
  t.has(await from(app, OUTSIDE, '/debug'), { statusCode: 404, headers: { 'x-early': 'kept' } })
})

const DEFAULT = [
  404,
  '{"message":"Route GET:/internal not found","error":"Not Found","statusCode":404}',
]
const ANSWERS = {
  'does nothing': [() => {}, DEFAULT],
  'waits, and does nothing': [() => nextTurn(), DEFAULT],
  'returns true': [async () => true, DEFAULT],
  'happens to return a row': [async () => ({ secret: 1 }), DEFAULT],
  'only sets a header': [async (request, reply) => reply.header('x-why', 'no'), DEFAULT],
  'returns the reply, and never sends': [(request, reply) => reply, DEFAULT],
  sends: [(request, reply) => void reply.code(410).send('gone'), [410, 'gone']],
  'sends with no status': [(request, reply) => reply.send('page'), [404, 'page']],
  'sends 200 on purpose': [(request, reply) => reply.code(200).send('decoy'), [200, 'decoy']],
  'waits, then sends': [
    async (request, reply) => void reply.status(await nextTurn(451)).send({ a: 1 }),
    [451, '{"a":1}'],
  ],
  'sends later': [
    (request, reply) => setTimeout(() => reply.send('late'), 5) && reply,
    [404, 'late'],
  ],
  'returns a body, as a handler may': [
    async (request, reply) => reply.code(404) && { gone: true },
    [404, '{"gone":true}'],
  ],
  'returns a Response': [async () => new Response('gone', { status: 410 }), [410, 'gone']],
  redirects: [(request, reply) => void reply.redirect('/login'), [302, '']],
  'writes to the raw response': [
    (request, reply) => void reply.raw.writeHead(418).end('raw'),
    [418, 'raw'],
  ],
  'calls the not-found handler': [(request, reply) => void reply.callNotFound(), DEFAULT],
  'sends a file': [
    (request, reply) => reply.sendFile('LICENSE'),
    [404, readFileSync(join(ROOT, 'LICENSE'), 'utf8')],
  ],
  'sends a file that is missing': [(request, reply) => reply.sendFile('absent'), DEFAULT],
  'sets a type, and returns a body': [
    async (request, reply) => reply.type('text/html') && 'page',
    [404, 'page'],
  ],
  'writes when it is too late': [
    (request, reply) => void setImmediate(() => reply.raw.writeHead(404).end('late')),
    DEFAULT,
  ],
  throws: [() => JSON.parse('{'), [500, 'handled SyntaxError']],
  'rejects with no error': [() => Promise.reject(undefined), [500, 'handled Error']],
  'sends, then throws': [
    (request, reply) => reply.code(410).send('gone') && JSON.parse('{'),
    [410, 'gone'],
  ],
}

t.test('onRefused', async (t) => {
  await Promise.all(
    Object.entries(ANSWERS).flatMap(([name, [onRefused, expected]]) =>
      [false, true].map(async (slow) => {
        const app = bareApp(t)
        app.setErrorHandler(async (error, request, reply) =>
          reply.code(500).send(`handled ${error.name}`),
        )
        app.setNotFoundHandler((request, reply) => reply.code(404).send('our page'))
        app.register(fastifyStatic, { root: ROOT, serve: false })
        if (slow) slowOnSend(app)
        const handler = t.captureFn(async () => 'inside')
        app
          .register(clientIp, { onRefused })
          .get('/internal', { config: { internalOnly: true } }, handler)
        const { statusCode, body } = await from(app, OUTSIDE, '/internal')
        t.strictSame(
          [statusCode, body, handler.calls.length],
          [...expected, 0],
          `${name}${slow ? ', with an async onSend' : ''}`,
        )
        t.notMatch(JSON.stringify(app.logs), 'already sent')
      }),
    ),
  )
})

t.test('onRefused sees every kind of refusal, and a rule replaces it', async (t) => {
  const seen = []
  const note = (who) => (request, reply, details) => seen.push([who, request.url, details])
  const app = bareApp(t).get('/early', { config: { internalOnly: 'yes' } }, async () => 'in')
  await app.register(clientIp, {
    trust: 'loopback',
    onUnresolved: 'reject',
    onRefused: note('option'),
  })
  app.get(
    '/own',
    { config: { ipFilter: { deny: OUTSIDE, status: 403, onRefused: note('rule') } } },
    async () => 'in',
  )
  app.get('/hook', { onRequest: internalOnly }, async () => 'in')
  app.get(
    '/report',
    { onRequest: ipGuard({ allow: 'private', reportOnly: true }) },
    async () => 'in',
  )
  for (const url of ['/early', '/own', '/hook', '/report']) await from(app, OUTSIDE, url)
  await from(app, '127.0.0.1', '/ip', xff('unknown'))
  t.strictSame(seen, [
    ['option', '/early', { reason: 'malformed-flag', status: 404, item: null }],
    ['rule', '/own', { reason: 'denied', status: 403, item: OUTSIDE }],
    ['option', '/hook', { reason: 'not-allowed', status: 404, item: null }],
    ['option', '/ip', { reason: 'unresolved', status: 400, item: null }],
  ])
})

t.test('an answer that cannot be sent does not hang the refusal', async (t) => {
  for (const onRefused of [
    (request, reply) => reply.redirect(`/denied?${request.query.next}`),
    (request, reply) => reply.type('text/html').send({}),
  ]) {
    t.equal(
      (await from(await buildApp(t, { onRefused }), OUTSIDE, '/internal?next=%E2%82%AC'))
        .statusCode,
      500,
    )
  }
})

t.test(
  'a guard that was added at too late a stage withholds what it can, or says so',
  async (t) => {
    const late = async (stage) => (await buildApp(t)).addHook(stage, internalOnly)
    t.equal((await from(await late('onSend'), OUTSIDE, '/info')).statusCode, 404)
    const app = await late('onResponse')
    await from(app, OUTSIDE, '/info')
    t.match(
      app.logs.filter(({ level }) => level === 50),
      [{ err: { message: 'guards nothing' } }],
    )
  },
)

t.test('a hook is no way to ask', async (t) => {
  const app = slowOnSend(await buildApp(t, { onRefused: () => nextTurn() }))
  const handler = t.captureFn(async () => 'done')
  for (const [name, hook] of Object.entries({
    exported: internalOnly,
    decorator: app.internalOnly,
  })) {
    app.post(
      `/${name}/awaited`,
      { preHandler: async (request, reply) => hook(request, reply) },
      handler,
    )
    app.post(
      `/${name}/no-op`,
      { preHandler: async (request, reply) => hook(request, reply, () => {}) },
      handler,
    )
  }
  for (const name of ['exported', 'decorator']) {
    for (const remoteAddress of [INSIDE, OUTSIDE]) {
      t.match(
        (await app.inject({ method: 'POST', url: `/${name}/awaited`, remoteAddress })).json(),
        { code: 'FST_CLIENT_IP_NOT_A_HOOK_CALL', message: 'clientIpAllowed' },
      )
    }
    t.equal(
      (
        await app.inject({
          method: 'POST',
          url: `/${name}/no-op`,
          remoteAddress: OUTSIDE,
          body: {},
        })
      ).statusCode,
      404,
    )
  }
  t.equal(handler.calls.length, 0)
})

t.test('what internalOnly admits is private, unless the application says otherwise', async (t) => {
  const app = await buildApp(t)
  const internal = { config: { internalOnly: true } }
  app.get('/hook', { preHandler: internalOnly }, async () => 'in')
  app.get('/own', internal, async (request, reply) =>
    reply.header('cache-control', 'max-age=5').send(),
  )
  app.get(
    '/raw',
    internal,
    async (request, reply) => reply.raw.setHeader('cache-control', 'no-store') && 'in',
  )
  app.get(
    '/earlier',
    {
      onRequest: async (request, reply) => void reply.header('cache-control', 'no-cache'),
      preHandler: internalOnly,
    },
    async () => 'in',
  )
  app.get(
    '/then-refused',
    { config: { internalOnly: true, ipFilter: { deny: INSIDE } } },
    async () => 'in',
  )
  for (const [url, expected] of Object.entries({
    '/internal': 'private',
    '/hook': 'private',
    '/own': 'max-age=5',
    '/raw': 'no-store',
    '/earlier': 'no-cache',
    '/then-refused': undefined,
    '/info': undefined,
  })) {
    t.equal((await from(app, INSIDE, url)).headers['cache-control'], expected, url)
  }
})
