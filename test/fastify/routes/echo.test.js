const t = require('tap')
const swagger = require('@fastify/swagger')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, from, xff } = require('../../helpers/app')

const CLIENT = '203.0.113.7'

t.test('text by default', async (t) => {
  const { body, headers } = await from(await buildApp(t), CLIENT, '/ip')
  t.equal(body, CLIENT)
  t.hasStrict(headers, {
    'content-type': 'text/plain; charset=utf-8',
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    vary: 'accept',
  })
})

t.test('JSON when it is preferred', async (t) => {
  const app = await buildApp(t)
  for (const [query, accept, json] of [
    ['?format=json', 'text/plain', true],
    ['?format=text', 'application/json', false],
    ['?format=xml&format=json', '*/*', false],
    ['', 'Application/JSON', true],
    ['', 'application/json, text/plain, */*', true],
    ['', 'text/plain, application/json', false],
    ['', 'text/plain;q=0.5, application/json; q=0.9', true],
    ['', '*/*, application/json', true],
    ['', 'application/json;q=0', false],
    ['', 'application/json;q=0.1, */*', false],
    ['', 'text/html,application/xhtml+xml,*/*;q=0.8', false],
    ['', ';;,q=,', false],
  ]) {
    const { body, headers } = await from(app, CLIENT, `/ip${query}`, { accept })
    t.strictSame(
      [body, headers['content-type']],
      json
        ? [`{"ip":"${CLIENT}"}`, 'application/json; charset=utf-8']
        : [CLIENT, 'text/plain; charset=utf-8'],
      query + accept,
    )
  }
})

t.test('an unknown client gets 500', async (t) => {
  const response = await from(
    await buildApp(t, { trust: 'loopback' }),
    '127.0.0.1',
    '/ip',
    xff('<script>'),
  )
  t.has(response, {
    statusCode: 500,
    body: 'The client address is unknown',
    headers: { 'cache-control': 'no-store' },
  })
})

t.test('it can be moved, guarded or turned off', async (t) => {
  const moved = await buildApp(t, { echo: { path: '/whoami', config: { internalOnly: true } } })
  t.equal((await from(moved, '10.0.0.5', '/whoami')).body, '10.0.0.5')
  t.equal((await from(moved, CLIENT, '/whoami')).statusCode, 404)
  t.equal((await moved.inject('/ip')).statusCode, 404)
  t.equal((await (await buildApp(t, { echo: false })).inject('/ip')).statusCode, 404)
})

t.test('@fastify/swagger describes it, and not the explain route', async (t) => {
  const app = bareApp(t)
  await app.register(swagger, { openapi: {} })
  await app.register(clientIp, { explain: true })
  await app.ready()
  const { paths } = app.swagger()
  t.strictSame(Object.keys(paths), ['/ip'])
  t.has(paths['/ip'].get.responses[200].content, {
    'text/plain': { schema: { type: 'string' } },
    'application/json': { schema: { properties: { ip: { type: 'string' } } } },
  })
})

t.test(
  "it works beside compilers that do not take JSON Schema, and keeps another hook's vary",
  async (t) => {
    const refuse = () => t.fail("the application's compiler was used")
    const app = bareApp(t).setValidatorCompiler(refuse).setSerializerCompiler(refuse)
    app.addHook('onRequest', async (request, reply) => void reply.header('vary', 'origin'))
    await app.register(clientIp)
    t.has(await from(app, CLIENT, '/ip?format=json'), {
      body: `{"ip":"${CLIENT}"}`,
      headers: { vary: 'origin, accept' },
    })
  },
)
