const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const SwaggerParser = require('@apidevtools/swagger-parser')
const swagger = require('@fastify/swagger')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { bareApp, from } = require('../helpers/app')
const { tempDir } = require('../helpers/network')
const { INSIDER, STRANGER, DENIED, start, ask, status } = require('./recipes')
const { runTask } = require('./tasks')

t.test('static files and Swagger UI under a guarded prefix', async (t) => {
  const root = tempDir(t)
  writeFileSync(join(root, 'report.txt'), 'figures')
  const app = await start(t, 'guarded-prefix.mjs', root)

  for (const url of [
    '/admin/files/report.txt',
    '/admin/docs',
    '/admin/docs/json',
    '/admin/docs/static/swagger-ui.css',
  ]) {
    const admitted = await ask(app, INSIDER, url)
    t.equal(admitted.statusCode, 200, url)
    t.match(admitted.headers['cache-control'], /^private\b/, url)
    t.strictSame((await ask(app, STRANGER, url)).json(), {
      message: `Route GET:${url} not found`,
      error: 'Not Found',
      statusCode: 404,
    })
    t.equal(await status(app, STRANGER, url, { method: 'HEAD' }), 404, url)
  }

  const file = await ask(app, INSIDER, '/admin/files/report.txt')
  const revalidate = { headers: { 'if-none-match': file.headers.etag } }
  t.equal(file.body, 'figures')
  t.match(await ask(app, INSIDER, '/admin/files/report.txt', revalidate), {
    statusCode: 304,
    headers: { 'cache-control': /^private\b/ },
  })
  t.equal(await status(app, STRANGER, '/admin/files/report.txt', revalidate), 404)
  t.equal((await ask(app, STRANGER, '/')).body, 'home')
})

t.test('internal or API key, in either order', async (t) => {
  const app = await start(t, 'auth.mjs', 'right')
  for (const url of ['/jobs', '/exports']) {
    const post = (client, key) =>
      status(app, client, url, {
        method: 'POST',
        headers: key === undefined ? {} : { 'x-api-key': key },
      })
    t.equal(await post(INSIDER), 200, `${url}: an insider`)
    t.equal(await post(INSIDER, 'wrong'), 200, `${url}: an insider with a wrong key`)
    t.equal(await post(STRANGER, 'right'), 200, `${url}: a stranger with the key`)
    t.equal(await post(STRANGER), 401, `${url}: a stranger`)
    t.equal(await post(STRANGER, 'wrong'), 401, `${url}: a stranger with a wrong key`)
    t.equal(await post(`${INSIDER}, ${STRANGER}`), 401, `${url}: a forged item`)
  }
})

t.test('refusals carry the CORS headers, and preflights reveal no route', async (t) => {
  const app = await start(t, 'cors.mjs')
  const origin = 'https://app.example'
  const answer = async (client, method, url) => {
    const response = await ask(app, client, url, {
      method,
      headers: { origin, 'access-control-request-method': 'POST' },
    })
    return [response.statusCode, response.headers['access-control-allow-origin']]
  }
  t.strictSame(await answer(STRANGER, 'POST', '/orders'), [200, origin])
  t.strictSame(await answer(DENIED, 'POST', '/orders'), [403, origin])
  t.strictSame(await answer(INSIDER, 'POST', '/refunds'), [200, origin])
  for (const url of ['/refunds', '/missing']) {
    t.strictSame(await answer(STRANGER, 'POST', url), [404, origin], url)
    t.strictSame(await answer(DENIED, 'OPTIONS', url), [204, origin], url)
  }
})

t.test('rate limits count the true client', async (t) => {
  const app = await runTask(t, 'A rate limit')
  const admitted = async (clientOf) => {
    let count = 0
    for (let n = 10; n < 30; n++) if ((await status(app, clientOf(n), '/search')) === 200) count++
    return count
  }
  t.equal(await admitted((n) => `2001:db8:0:1${n}::1`), 5, 'twenty /64s of one /56')
  t.equal(await admitted((n) => `2001:db8:1:${n}00::1`), 20, 'twenty /56s')
  t.equal(await admitted((n) => `10.0.0.${n}, ${STRANGER}`), 5, 'twenty forged items')
  t.equal(await status(app, STRANGER, '/search'), 429)
  t.equal(await admitted(() => INSIDER), 20, 'an insider')
})

t.test('Zod with swagger', async (t) => {
  const app = await start(t, 'zod.mjs')
  const document = await ask(app, STRANGER, '/openapi.json')
  t.equal(document.statusCode, 200)
  t.ok(document.json().paths['/stock'])
  await t.resolves(SwaggerParser.validate(document.json()))

  t.equal((await ask(app, STRANGER, '/ip')).body, STRANGER)
  t.strictSame((await ask(app, STRANGER, '/ip?format=json')).json(), { ip: STRANGER })
  t.strictSame((await ask(app, INSIDER, '/stock?item=tea')).json(), { item: 'tea', count: 3 })
  t.equal(await status(app, INSIDER, '/stock'), 400)
  t.equal(await status(app, STRANGER, '/stock'), 404, 'refused before validation')
})

for (const [format, version] of [
  ['swagger', /^2\.0$/],
  ['openapi', /^3\./],
]) {
  t.test(`the plugin's routes are valid in a plain ${format} document`, async (t) => {
    const app = bareApp(t)
    await app.register(swagger, { [format]: { info: { title: 'Shop', version: '1.0.0' } } })
    await app.register(clientIp, { explain: true })
    app.get('/document', async () => app.swagger())
    const document = (await from(app, STRANGER, '/document')).json()
    t.match(document[format], version)
    t.ok(document.paths['/ip'])
    await t.resolves(SwaggerParser.validate(document))
  })
}
