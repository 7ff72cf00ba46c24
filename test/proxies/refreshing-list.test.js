const t = require('tap')
const { buildApp, listen } = require('../helpers/app')
const { request, serve, until } = require('../helpers/network')
const { FORGERIES, INSIDE, OUTSIDE } = require('./clients')
const { startProxy } = require('./servers')

t.test('behind nginx, a guard that is fed by a refreshing URL admits and revokes', async (t) => {
  let answer = [200, JSON.stringify([INSIDE])]
  let requests = 0
  const { url } = await serve(t, (request, response) => {
    requests++
    response.writeHead(answer[0]).end(answer[1])
  })
  const app = await buildApp(t, {
    trust: '127.0.0.1',
    ranges: { staff: { url, refresh: 5, allowEmpty: true } },
    filter: { allow: 'staff' },
  })
  const port = await startProxy(t, 'nginx-append.conf', { app: await listen(app) })
  const statusFor = async (localAddress, headers) =>
    (await request({ port, path: '/ip', localAddress, headers })).status
  async function statusesAfter(status, list) {
    answer = [status, JSON.stringify(list)]
    const seen = requests
    await until(() => requests > seen + 1)
    return [await statusFor(INSIDE), await statusFor(OUTSIDE)]
  }

  t.strictSame(await statusesAfter(200, [INSIDE]), [200, 404])
  t.equal(await statusFor(OUTSIDE, FORGERIES.single), 404, 'a forged header gains nothing')
  t.strictSame(await statusesAfter(200, [INSIDE, OUTSIDE]), [200, 200], 'admitted')
  t.strictSame(await statusesAfter(200, [OUTSIDE]), [404, 200], 'revoked')
  t.strictSame(await statusesAfter(500, []), [404, 200], 'a failure changes nothing')
  t.strictSame(await statusesAfter(200, []), [404, 404], 'the last one is revoked')
  t.strictSame(await statusesAfter(200, [INSIDE]), [200, 404], 'admitted again')
})
