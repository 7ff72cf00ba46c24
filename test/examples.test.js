const { join } = require('node:path')
const t = require('tap')
const { xff } = require('./helpers/app')
const { request, serve, tempDir } = require('./helpers/network')
const { runNode, startExample } = require('./helpers/programs')

const CLIENT = '203.0.113.7'

async function example(t, name, env) {
  const port = await startExample(t, name, env)
  return (path, forwardedFor) => request({ port, path, headers: xff(forwardedFor) })
}

t.test('behind-nginx', async (t) => {
  const get = await example(t, 'behind-nginx')
  t.equal((await get('/', `10.0.0.1, ${CLIENT}`)).body, `Hello, ${CLIENT}`)
})

t.test('internal-admin', async (t) => {
  const get = await example(t, 'internal-admin')
  t.equal((await get('/admin', '10.0.0.1')).status, 200)
  t.equal((await get('/admin', `10.0.0.1, ${CLIENT}`)).status, 404)
})

t.test('allow-list', async (t) => {
  const get = await example(t, 'allow-list', { ALLOW: '198.51.100.0/24, loopback' })
  t.equal((await get('/', '198.51.100.1')).status, 200)
  t.equal((await get('/', CLIENT)).status, 403)
  t.equal((await get('/health', CLIENT)).status, 200)
  t.match(await runNode(['build/examples/allow-list.js'], { env: { ALLOW: '', PORT: 0 } }), {
    code: 1,
    stderr: 'FST_CLIENT_IP_EMPTY_ALLOW',
  })
})

t.test('rate-limit', async (t) => {
  const get = await example(t, 'rate-limit')
  const statuses = []
  for (let count = 1; count <= 6; count++) {
    statuses.push((await get('/ip', `192.0.2.${count}, 2001:db8::${count}`)).status)
  }
  t.strictSame(statuses, [200, 200, 200, 200, 200, 429])
  t.equal((await get('/ip', CLIENT)).status, 200)
})

t.test('node-http', async (t) => {
  const get = await example(t, 'node-http')
  t.equal((await get('/', `10.0.0.1, ${CLIENT}`)).body, CLIENT)
  t.equal((await get('/', 'nonsense')).status, 400)
})

t.test('github-webhook', async (t) => {
  const { url } = await serve(t, (request, response) =>
    response.end(JSON.stringify({ hooks: [CLIENT], actions: ['198.51.100.0/24'] })),
  )
  const port = await startExample(t, 'github-webhook', {
    MIRROR: url,
    CACHE: join(tempDir(t), 'github.txt'),
  })
  for (const [ip, status] of [
    [CLIENT, 202],
    ['198.51.100.1', 404],
  ]) {
    t.equal(
      (await request({ port, method: 'POST', path: '/hooks/github', headers: xff(ip) })).status,
      status,
    )
  }
})
