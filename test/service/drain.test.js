const http2 = require('node:http2')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { connect, freePort, request, requestHttp2, serve, until } = require('../helpers/network')
const { launchUntilTeardown, serviceEnvironment, spawnService } = require('../helpers/programs')

const refuses = (port) =>
  connect({ port }).then(
    (socket) => !socket.destroy(),
    () => true,
  )

/** A back end that answers nothing until `release` is called. */
async function holdingBackEnd(t) {
  const held = []
  const { url } = await serve(t, (_request, response) => held.push(response))
  return { url, held, release: () => held.forEach((response) => response.end('late')) }
}

t.test('SIGTERM loses no request in flight', async (t) => {
  const backEnd = await holdingBackEnd(t)
  const { port, child, exited } = await spawnService(t, {
    GATEWAY_TARGET: backEnd.url,
    DRAIN_DELAY_MS: 3000,
  })
  const inFlight = Array.from({ length: 20 }, () =>
    request({ port, path: '/slow', headers: { connection: 'keep-alive' } }),
  )
  const [silent, halfSent] = [await connect({ port }), await connect({ port })]
  halfSent.write('GET /ip HTTP/1.1\r\n')
  await until(() => backEnd.held.length === 20)

  child.kill('SIGTERM')
  await until(async () => (await request({ port, path: '/readyz' })).status === 503)
  t.equal(
    (await request({ port, path: '/livez' })).status,
    200,
    'it still serves while the balancer moves away',
  )
  await until(() => refuses(port))
  child.kill('SIGTERM')
  halfSent.write('Host: test\r\n\r\n')
  backEnd.release()

  t.strictSame(
    (await Promise.all(inFlight)).map(({ body }) => body),
    Array(20).fill('late'),
  )
  t.match(await halfSent.closedWith, /^HTTP\/1.1 200/)
  t.equal(await silent.closedWith, '')
  t.match(await exited, { code: 0, stdout: '"msg":"stopped"' })
})

t.test('nor over TLS', async (t) => {
  const backEnd = await holdingBackEnd(t)
  const { cert: ca, certFile, keyFile } = await certificate(t)
  const { port, child, exited } = await spawnService(t, {
    GATEWAY_TARGET: backEnd.url,
    TLS_CERT: certFile,
    TLS_KEY: keyFile,
    DRAIN_DELAY_MS: 0,
  })
  const origin = `https://127.0.0.1:${port}`
  const inFlight = [
    requestHttp2(origin, { ':path': '/slow' }, { ca }),
    request({ port, ca, path: '/slow' }),
  ]
  http2
    .connect(origin, { ca })
    .on('error', () => {})
    .request({ ':path': '/ip' })
    .on('error', () => {})
    .resume()
  await until(() => backEnd.held.length === 2)
  child.kill('SIGTERM')
  await until(() => refuses(port))
  backEnd.release()
  t.strictSame(
    (await Promise.all(inFlight)).map(({ body }) => body),
    ['late', 'late'],
  )
  t.equal((await exited).code, 0)
})

t.test('a drain that does not finish exits 1', async (t) => {
  const backEnd = await holdingBackEnd(t)
  const { port, child, exited } = await spawnService(t, {
    GATEWAY_TARGET: backEnd.url,
    DRAIN_DELAY_MS: 0,
    DRAIN_TIMEOUT_MS: 200,
  })
  const stuck = t.rejects(request({ port, path: '/slow' }))
  await until(() => backEnd.held.length === 1)
  child.kill('SIGTERM')
  t.match(await exited, { code: 1, stdout: 'the drain timed out' })
  await stuck
})

t.test('npm start passes SIGTERM on', { skip: process.platform === 'win32' }, async (t) => {
  const PORT = await freePort()
  // Without `prestart`, which would rebuild under the other tests.
  const npm = launchUntilTeardown(
    t,
    'npm',
    ['start', '--ignore-scripts', '--no-update-notifier'],
    serviceEnvironment({ PORT, DRAIN_DELAY_MS: 0 }),
    'SIGTERM',
  )
  await npm.until(() => npm.output.stdout.includes('"msg":"ready"'))
  t.equal((await request({ port: PORT })).body, '127.0.0.1')
  npm.child.kill('SIGTERM')
  t.match(await npm.exited, { code: 0, stdout: '"msg":"stopped"' })
})

t.test('the path that released systemd units name still starts it', async (t) => {
  const PORT = await freePort()
  const service = launchUntilTeardown(
    t,
    process.execPath,
    ['build/examples/echo-service/main.js'],
    serviceEnvironment({ PORT }),
  )
  await service.until(() => service.output.stdout.includes('"msg":"ready"'))
  t.equal((await request({ port: PORT })).body, '127.0.0.1')
})

t.test(
  'the drain ends an event stream at once and in good order, and any other endless answer at the last',
  async (t) => {
    let started = 0
    const { url } = await serve(t, ({ url }, response) =>
      response
        .writeHead(200, { 'content-type': url.slice(1) })
        .write('data: 1\n\n', () => started++),
    )
    const { port, child, exited } = await spawnService(t, {
      GATEWAY_TARGET: url,
      DRAIN_DELAY_MS: 0,
      DRAIN_TIMEOUT_MS: 3000,
    })
    const [events, other] = ['/text/event-stream', '/application/x-ndjson'].map((path) =>
      request({ port, path }).then(
        ({ body }) => body,
        () => 'cut',
      ),
    )
    await until(() => started === 2)
    child.kill('SIGTERM')
    t.strictSame(
      [await Promise.race([events, other]), await other, (await exited).code],
      ['data: 1\n\n', 'cut', 0],
    )
  },
)
