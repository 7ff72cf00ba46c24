const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const { compileFunction } = require('node:vm')
const { Controller, Get, Module } = require('@nestjs/common')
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

const { build, AppModule } = compile(join(RECIPES, 'nest.ts'))

async function start(t, app) {
  t.teardown(() => app.close())
  app.use('/legacy', (request, response) => response.end('legacy'))
  await app.init()
  await app.getHttpAdapter().getInstance().ready()
  return app
}

t.test('a method, a whole controller and middleware are shut', async (t) => {
  const app = await start(t, await build())
  for (const url of ['/metrics', '/admin/users', '/admin/orders']) {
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

t.test('Nest ignores @RouteConfig on a class, as the recipe warns', async (t) => {
  class Flagged {
    read() {
      return 'open'
    }
  }
  class Root {}
  Get('flagged')(
    Flagged.prototype,
    'read',
    Object.getOwnPropertyDescriptor(Flagged.prototype, 'read'),
  )
  Reflect.decorate([Controller(), RouteConfig({ internalOnly: true })], Flagged)
  Module({ controllers: [Flagged] })(Root)

  const adapter = new FastifyAdapter()
  await adapter.register(clientIp, { trust: 'loopback' })
  const app = await start(t, await NestFactory.create(Root, adapter, { logger: false }))
  t.equal((await ask(app, STRANGER, '/flagged')).body, 'open')
})
