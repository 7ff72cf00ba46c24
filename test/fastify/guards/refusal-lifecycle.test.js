const { cpSync, symlinkSync } = require('node:fs')
const { join } = require('node:path')
const { setImmediate: nextTurn } = require('node:timers/promises')
const t = require('tap')
const { internalOnly } = require('fastify-client-ip')
const { skipsHooksOfNotFound } = require('../../../dist/lib/fastify/guards/legacy-not-found')
const { bareApp, buildApp, from, INSIDE, OUTSIDE, statuses } = require('../../helpers/app')
const { serve, tempDir } = require('../../helpers/network')
const { ROOT } = require('../../helpers/programs')

const GUARDS = {
  flag: { config: { internalOnly: true } },
  hook: { onRequest: internalOnly },
  'careless wrapper': {
    preHandler: async (request, reply) => internalOnly(request, reply, () => {}),
  },
}

/** Runs `check` for each kind of guard, with an async `onSend` hook, and sees no handler run. */
function forEachGuard(name, { onRefused, server, setUp = () => {} }, check) {
  t.test(name, async (t) => {
    for (const [kind, guard] of Object.entries(GUARDS)) {
      const app = await buildApp(t, { onRefused }, server)
      const handler = t.captureFn(async () => 'inside')
      app.addHook('onSend', async (request, reply, payload) => nextTurn(payload))
      setUp(app)
      app.get('/guarded', guard, handler)
      check(t, await from(app, OUTSIDE, '/guarded'), kind)
      t.equal(handler.calls.length, 0, `${kind}: no handler`)
    }
  })
}

const answers =
  (...expected) =>
  (t, { statusCode, body }, kind) =>
    t.match([statusCode, body], expected, kind)

forEachGuard(
  "an ended raw response has the guard's status",
  { onRefused: (request, reply) => void reply.raw.end('no') },
  answers(404, 'no'),
)
forEachGuard(
  'so has a hijacked one',
  { onRefused: (request, reply) => void setImmediate(() => reply.raw.end('no'), reply.hijack()) },
  answers(404, 'no'),
)
forEachGuard(
  'so has the answer of an error handler that sets none',
  {
    onRefused: (request, reply) => reply.code(200) && JSON.parse('{'),
    setUp: (app) => app.setErrorHandler(async () => 'sorry'),
  },
  answers(404, 'sorry'),
)
forEachGuard(
  'an error handler may pass the error on',
  {
    onRefused: async () => JSON.parse(await nextTurn('{')),
    setUp: (app) => app.setErrorHandler((error) => Promise.reject(error)),
  },
  answers(500, 'JSON'),
)
forEachGuard(
  'an onSend hook that fails does not hang a refusal',
  { setUp: (app) => app.addHook('onSend', async (request) => request.user.name) },
  (t, { statusCode }, kind) => t.equal(statusCode, 404, kind),
)

t.test('onSend hooks get the very reply that earlier hooks got', async (t) => {
  for (const onRefused of [
    undefined,
    () => nextTurn(),
    async (request, reply) => reply.send(await nextTurn('no')),
  ]) {
    for (const [kind, guard] of Object.entries(GUARDS)) {
      const seen = new WeakSet()
      const app = bareApp(t).addHook('onRequest', async (request, reply) => void seen.add(reply))
      await app.register(require('fastify-client-ip'), { onRefused })
      app.addHook('onSend', async (request, reply) => String(seen.has(reply)))
      app.get('/', guard, async () => 'inside')
      t.equal((await from(app, OUTSIDE, '/')).body, 'true', kind)
    }
  }
})

const hasHandlerTimeout = 'handlerTimeout' in bareApp(t).initialConfig

if (hasHandlerTimeout) {
  forEachGuard(
    'handlerTimeout ends an onRefused that stalls',
    // The interval keeps the process alive, as the socket of a real request would.
    {
      onRefused: (request, reply) =>
        new Promise(() =>
          reply.raw.once(
            'close',
            clearInterval.bind(
              null,
              setInterval(() => {}, 1000),
            ),
          ),
        ),
      server: { handlerTimeout: 20 },
    },
    (t, { statusCode }, kind) => t.equal(statusCode, kind === 'flag' ? 503 : 404, kind),
  )
}

t.test(
  'a write after handlerTimeout has answered does not throw',
  { skip: !hasHandlerTimeout },
  async (t) => {
    let view
    const app = await buildApp(
      t,
      { onRefused: (request, reply) => (view = reply) },
      { handlerTimeout: 20 },
    )
    t.equal((await from(app, OUTSIDE, '/internal')).statusCode, 503)
    t.doesNotThrow(() => view.raw.writeHead(403).end('late'))
  },
)

t.test("a page that onRefused fetches with reply.from has the guard's status", async (t) => {
  const { url } = await serve(t, (request, response) => response.end('sorry'))
  const app = await buildApp(t, { onRefused: (request, reply) => reply.from('/sorry') })
  await app.register(require('@fastify/reply-from'), { base: url })
  t.match(await from(app, OUTSIDE, '/internal'), { statusCode: 404, body: 'sorry' })
})

t.test('a handler that calls a hook itself cannot answer over the refusal', async (t) => {
  const app = await buildApp(t, { onRefused: () => nextTurn() })
  app.get('/', async (request, reply) => internalOnly(request, reply, () => {}) ?? 'secret')
  t.match(await from(app, OUTSIDE, '/'), { statusCode: 404, body: 'Not Found' })
})

t.test("an application's own words that are near a flag do not stop start-up", async (t) => {
  const app = await buildApp(t)
  app.get('/interval', { config: { intervalOnly: true }, intervalOnly: true }, async () => 'open')
  t.equal((await from(app, OUTSIDE, '/interval')).body, 'open')
})

t.test('the hooks of a second copy of the package work', async (t) => {
  const folder = tempDir(t)
  cpSync(join(ROOT, 'dist/index.js'), join(folder, 'index.js'))
  cpSync(join(ROOT, 'dist/bundle'), join(folder, 'bundle'), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
  const copy = require(folder)
  t.not(copy.internalOnly, internalOnly)

  const app = await buildApp(t, { ranges: { office: INSIDE } })
  app.get('/a', { onRequest: copy.internalOnly }, async () => 'in')
  app.get('/b', { onRequest: copy.ipGuard({ allow: 'office' }) }, async () => 'in')
  for (const mistake of [
    { onSend: copy.internalOnly },
    { onRequest: copy.ipGuard },
    { onRequest: copy.ipGuard({ allow: 'absent' }) },
  ]) {
    t.throws(() => app.get('/c', mistake, async () => 'in'), { name: 'ClientIpError' })
  }
  for (const url of ['/a', '/b']) {
    t.strictSame(await statuses(app, url, [INSIDE, OUTSIDE]), [200, 404])
  }
})

t.test('only old versions of Fastify 5 get the gate in callNotFound', async (t) => {
  const versions = ['5.0.0', '5.12.1', '5.12.2', '5.13.0', '6.0.0-alpha.4', '6.1.0']
  t.strictSame(versions.filter(skipsHooksOfNotFound), ['5.0.0', '5.12.1'])
})
