const { cpSync, readFileSync, symlinkSync, writeFileSync } = require('node:fs')
const { dirname, join } = require('node:path')
const httpProxy = require('@fastify/http-proxy')
const cli = require('fastify-cli/helper')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { bareApp, buildApp, listen } = require('../helpers/app')
const { tempDir } = require('../helpers/network')
const { RECIPES, INSIDER, STRANGER, ask, status, loggingTo } = require('./recipes')
const { snippetsUnder } = require('./tasks')

const TEMPLATE = join(dirname(require.resolve('fastify-cli/helper')), 'templates/app/app.js')

/** The app.js that `fastify generate` writes, with the folders of the autoload recipe. */
function generate(t, file, edit) {
  const root = tempDir(t)
  symlinkSync(join(__dirname, '../../node_modules'), join(root, 'node_modules'))
  cpSync(TEMPLATE, join(root, 'app.js'))
  for (const folder of ['plugins', 'routes']) {
    cpSync(join(RECIPES, 'autoload', folder), join(root, folder), { recursive: true })
  }
  if (file) writeFileSync(join(root, file), edit(readFileSync(join(root, file), 'utf8')))
  return join(root, 'app.js')
}

/** Starts an application with fastify-cli, checks its guard, and gives its warnings. */
async function warningsOf(t, file) {
  const logs = []
  const app = await cli.build([file], {}, loggingTo(logs))
  t.teardown(() => app.close())
  const warnings = logs.map(({ msg }) => msg)
  t.equal(await status(app, INSIDER, '/metrics'), 200)
  t.equal(await status(app, STRANGER, '/metrics'), 404)
  return warnings
}

t.test('under fastify-cli, the warning names two cures, and each works', async (t) => {
  t.match(await warningsOf(t, generate(t)), [/app\.js.*scoped: true/])

  const wrap = (text) => `${text}\nmodule.exports = require('fastify-plugin')(module.exports)`
  t.strictSame(await warningsOf(t, generate(t, 'app.js', wrap)), [])
  const scope = () => snippetsUnder('fastify-cli')[0]
  t.strictSame(await warningsOf(t, generate(t, 'plugins/client-ip.mjs', scope)), [])

  const recipe = join(dirname(generate(t)), 'app.mjs')
  cpSync(join(RECIPES, 'fastify-cli/app.mjs'), recipe)
  t.strictSame(await warningsOf(t, recipe), [])
})

t.test('@fastify/http-proxy draws a warning only for a guard that it ignores', async (t) => {
  const port = await listen(bareApp(t).get('/', async () => 'upstream'))
  for (const [stage, strangerGets, warnings] of [
    ['preValidation', 404, 0],
    ['preHandler', 404, 0],
    ['onRequest', 200, 1],
  ]) {
    const app = await buildApp(t, { proxies: ['same-host'] })
    await app.register(httpProxy, {
      upstream: `http://127.0.0.1:${port}`,
      prefix: '/admin',
      [stage]: clientIp.internalOnly,
    })
    await app.ready()
    t.equal(app.logs.filter(({ level }) => level === 40).length, warnings, stage)
    t.equal((await ask(app, INSIDER, '/admin/')).body, 'upstream')
    t.equal(await status(app, STRANGER, '/admin/'), strangerGets)
  }
})

t.test("a hook in one child of a plugin does not excuse another child's routes", async (t) => {
  const app = await buildApp(t)
  await app.register(
    async (admin, { onRequest }) => {
      admin.register(async (child) => child.addHook('onRequest', onRequest).get('/a', () => 'a'))
      admin.register(async (child) =>
        child.addHook('onRequest', async () => {}).get('/b', () => 'b'),
      )
    },
    { onRequest: clientIp.internalOnly },
  )
  t.strictSame(
    app.logs.map(({ route }) => route),
    ['/b'],
  )
})
