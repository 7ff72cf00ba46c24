const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const { compileFunction } = require('node:vm')
const { Controller, Get, Module, UseGuards } = require('@nestjs/common')
const { NestFactory } = require('@nestjs/core')
const { FastifyAdapter, RouteConfig } = require('@nestjs/platform-fastify')
const { transformSync } = require('esbuild')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { RECIPES, INSIDER, STRANGER, DENIED, ask, status, loggingTo } = require('./recipes')

function compile(path) {
  const { code } = transformSync(readFileSync(path, 'utf8'), {
    loader: 'ts',
    format: 'cjs',
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
  })
  const compiled = {}
  compileFunction(code, ['module', 'require'], { filename: path })(compiled, require)
  return compiled.exports
}

const { build, AppModule, InternalOnly } = compile(join(RECIPES, 'nest.ts'))

async function start(t, app) {
  t.teardown(() => app.close())
  app.use('/legacy', (request, response) => response.end('legacy'))
  await app.init()
  await app.getHttpAdapter().getInstance().ready()
  return app
}

t.test('a method, a whole controller and middleware are shut', async (t) => {
  const app = await start(t, await build(loggingTo([])))
  for (const url of ['/metrics', '/admin/users']) {
    t.equal((await ask(app, INSIDER, url)).body, url.split('/').at(-1))
    t.equal(await status(app, STRANGER, url), 404, url)
    t.equal(await status(app, `${INSIDER}, ${STRANGER}`, url), 404, `${url}: a forged item`)
  }
  for (const url of ['/products', '/legacy']) {
    t.equal((await ask(app, STRANGER, url)).body, url.slice(1))
    t.equal(await status(app, DENIED, url), 404, url)
  }
})

t.test(
  'after NestFactory.create, middleware bypasses the filter, and start-up warns',
  async (t) => {
    const logs = []
    const app = await NestFactory.create(AppModule, new FastifyAdapter(loggingTo(logs)), {
      logger: false,
    })
    await app.register(clientIp, { trust: 'loopback', filter: { deny: DENIED } })
    await start(t, app)
    t.match(logs, [{ level: 40, msg: /middleware/ }])
    t.equal((await ask(app, DENIED, '/legacy')).body, 'legacy')
    t.equal(await status(app, DENIED, '/products'), 404)
  },
)

t.test('the throttler counts each client by itself, whatever it forges', async (t) => {
  const app = await start(t, await build())
  const forging = (n) => status(app, `198.51.100.${n}, ${STRANGER}`, '/products')
  for (let n = 0; n < 10; n++) t.equal(await forging(n), 200)
  t.equal(await forging(10), 429)
  t.equal(await status(app, '203.0.113.8', '/products'), 200)
})

t.test("Fastify's log is on, and gets each refusal once", async (t) => {
  const plain = await start(t, await build())
  t.equal(plain.getHttpAdapter().getInstance().log.level, 'warn')

  const logs = []
  const app = await start(t, await build(loggingTo(logs)))
  for (const client of [INSIDER, STRANGER]) {
    for (const url of ['/metrics', '/admin/users']) await ask(app, client, url)
  }
  t.same(
    logs.map(({ refusal, route, clientIp }) => [refusal, route, clientIp]),
    [
      ['not-allowed', '/metrics', STRANGER],
      ['not-allowed', '/admin/users', STRANGER],
    ],
  )
})

/** An application of one route, `/secret`, with decorators in the order that one writes them. */
async function startWith(t, { onClass = [], onMethod = [] }) {
  class Secret {
    read() {
      return 'open'
    }
  }
  class Root {}
  const descriptor = Object.getOwnPropertyDescriptor(Secret.prototype, 'read')
  Reflect.decorate([Get('secret'), ...onMethod], Secret.prototype, 'read', descriptor)
  Reflect.decorate([Controller(), ...onClass], Secret)
  Module({ controllers: [Secret] })(Root)

  const adapter = new FastifyAdapter()
  await adapter.register(clientIp, { trust: 'loopback' })
  return start(t, await NestFactory.create(Root, adapter, { logger: false }))
}

const ownFilter = {
  catch: (error, host) => host.switchToHttp().getResponse().code(404).send(`No: ${error.message}`),
}

for (const filters of [[], [ownFilter]]) {
  t.test(`a refusal is Nest's own 404, with ${filters.length} exception filters`, async (t) => {
    const app = await start(t, (await build(loggingTo([]))).useGlobalFilters(...filters))
    const seen = async (client, url) => {
      const { statusCode, headers, body } = await ask(app, client, url)
      return { statusCode, headers: { ...headers, date: '' }, body: body.replace(url, 'URL') }
    }
    for (const [client, url] of [
      [STRANGER, '/metrics?a=1'],
      [STRANGER, '/admin/users'],
      [DENIED, '/products'],
    ]) {
      t.same(await seen(client, url), await seen(STRANGER, url.replace(/\w/, 'x')), url)
    }
  })
}

t.test('no other decorator displaces @InternalOnly', async (t) => {
  const others = [RouteConfig({ other: true }), UseGuards({ canActivate: () => true })]
  for (const decorators of [
    { onMethod: [...others, InternalOnly()] },
    { onMethod: [InternalOnly(), ...others] },
    { onClass: [...others, InternalOnly()], onMethod: others },
  ]) {
    const app = await startWith(t, decorators)
    t.equal(await status(app, STRANGER, '/secret'), 404)
    t.equal((await ask(app, INSIDER, '/secret')).body, 'open')
  }
})

t.test('Nest loses @RouteConfig on a class and below another, as the manual warns', async (t) => {
  const flag = RouteConfig({ internalOnly: true })
  const strangerGets = async (decorators) =>
    status(await startWith(t, decorators), STRANGER, '/secret')
  t.equal(await strangerGets({ onMethod: [flag] }), 404)
  t.equal(await strangerGets({ onClass: [flag] }), 200)
  t.equal(await strangerGets({ onMethod: [RouteConfig({ other: true }), flag] }), 200)
})
