const { Readable } = require('node:stream')
const t = require('tap')
const { buildApp, from } = require('../helpers/app')

const INSIDE = '10.0.0.5'
const OUTSIDE = '203.0.113.7'

const shape = ({ statusCode, headers, body }, url) => [statusCode, Object.keys(headers), headers['content-type'], body.replace(url, '')]
const shapeOf = async (app, url) => shape(await from(app, OUTSIDE, url), url)

t.test('a refusal looks like any other 404', async (t) => {
  for (const custom of [undefined, (request, reply) => reply.code(404).send({ gone: true }), async () => new Response('gone', { status: 404 })]) {
    const open = await buildApp(t)
    const filtered = await buildApp(t, { filter: { allow: 'private' } })
    for (const app of custom ? [open, filtered] : []) app.setNotFoundHandler(custom)
    const real = await shapeOf(open, '/absent')
    for (const [app, url] of [[open, '/internal'], [filtered, '/info'], [filtered, '/absent']]) t.strictSame(await shapeOf(app, url), real)
  }
})

for (const stage of ['onRequest', 'preParsing', 'preValidation', 'preHandler']) {
  t.test(`a guard on every route as ${stage} gives one 404 for all of them`, async (t) => {
    const app = await buildApp(t)
    app.addHook(stage, app.internalOnly)
    app.setNotFoundHandler((request, reply) => reply.code(404).send('custom'))
    // Fastify runs the preHandler hooks again in front of the not-found handler.
    const bodyFor = (url) => stage === 'preHandler' ? `{"message":"Route GET:${url} not found","error":"Not Found","statusCode":404}` : 'custom'
    for (const url of ['/info', '/absent']) t.has(await from(app, OUTSIDE, url), { statusCode: 404, body: bodyFor(url) }, url)
  })
}

t.test('a guard in front of the not-found handler keeps it from running', async (t) => {
  for (const [rules, status, runs] of [[{}, 404, 0], [{ status: 403 }, 403, 0], [{ reportOnly: true }, 410, 2]]) {
    const app = await buildApp(t)
    const handler = t.captureFn((request, reply) => reply.code(410).send())
    app.setNotFoundHandler({ preHandler: app.ipGuard({ allow: 'private', ...rules }) }, handler)
    for (const url of ['/internal', '/absent']) t.equal((await from(app, OUTSIDE, url)).statusCode, status, url)
    t.equal(handler.calls.length, runs)
    t.equal((await from(app, INSIDE, '/absent')).statusCode, 410)
  }
})

const FALLBACKS = {
  returned: async () => 'the page',
  sent: (request, reply) => void reply.type('text/html').header('etag', '"page"').send('the page'),
  streamed: (request, reply) => reply.header('content-length', 8).send(Readable.from(['the page'])),
  'a Response with its own status': async (request, reply) => reply.code(404).send(new Response('the page')),
  'from the error handler': async () => Promise.reject(new Error('the page')),
}

for (const [kind, fallback] of Object.entries(FALLBACKS)) {
  t.test(`a refused request does not get a fallback page: ${kind}`, async (t) => {
    const plain = await shapeOf(await buildApp(t), '/absent')
    const addFallback = (scope) => scope.setErrorHandler((error, request, reply) => reply.code(200).send(error.message)).setNotFoundHandler(fallback)
    const filtered = addFallback(await buildApp(t, { filter: { allow: 'private' } }))
    const scoped = await buildApp(t)
    scoped.register(async (scope) => addFallback(scope.addHook('onRequest', scoped.internalOnly).get('/users', async () => 'users')), { prefix: '/admin' })

    for (const app of [filtered, scoped]) {
      t.has(await from(app, INSIDE, '/admin/page'), { statusCode: 200, body: 'the page' })
      for (const url of ['/admin/page', '/admin/users']) t.strictSame(await shapeOf(app, url), plain, url)
    }
  })
}

t.test('a withheld stream is closed, and the headers of earlier hooks stay', async (t) => {
  const app = await buildApp(t)
  const page = new Readable({ read () {} })
  app.get('/debug', { onRequest: async (request, reply) => void reply.header('x-early', 'kept'), preHandler: app.internalOnly }, async () => 'debug')
  app.setNotFoundHandler(async () => page)
  t.has(await from(app, OUTSIDE, '/debug'), { statusCode: 404, headers: { 'x-early': 'kept' } })
  t.ok(page.destroyed)
})
