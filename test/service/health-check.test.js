const { join } = require('node:path')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { freePort, serve, tempDir, until } = require('../helpers/network')
const { folder } = require('../helpers/policies')
const { launchService, runNode, serviceEnvironment } = require('../helpers/programs')
const { startService } = require('../helpers/service')

const exitCodeWith = async (variables) =>
  (await runNode(['service/dist/health-check.js'], serviceEnvironment(variables))).code

t.test("the image's health check follows the service's variables", async (t) => {
  const { certFile, keyFile } = await certificate(t)
  for (const more of [
    { DENY: 'any' },
    { TLS_CERT: certFile, TLS_KEY: keyFile },
    { SOCKET: join(tempDir(t), 'socket') },
    { GATEWAY_TARGET: 'http://127.0.0.1:1', PATH_PREFIX: '/_own' },
    { PROXY_PROTOCOL: true, TRUSTED_PROXIES: '10.0.0.1' },
  ]) {
    const variables = { PORT: await freePort(), ...more }
    const service = await startService(t, variables)
    t.equal(await exitCodeWith(variables), 0, Object.keys(more).join())
    await service.stop()
    t.equal(await exitCodeWith(variables), 1, 'and fails once the service has stopped')
  }
  const failing = await serve(t, (_request, response) => response.writeHead(503).end())
  t.equal(await exitCodeWith({ PORT: failing.port }), 1)
})

t.test('a signal during start-up ends the service at once, and cleanly', async (t) => {
  for (const signal of ['SIGTERM', 'SIGINT']) {
    let isAsked = false
    const { url } = await serve(t, () => (isAsked = true))
    const CONFIG = folder(t)('echoip.json', { ranges: { slow: { url } } })
    const service = launchService(t, { CONFIG })
    await until(() => isAsked)
    service.child.kill(signal)
    // A container's first process ignores a signal that it has no listener for.
    t.has(await service.exited, { code: 0 }, signal)
  }
})
