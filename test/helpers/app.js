const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')

const INSIDE = '10.0.0.5'
const OUTSIDE = '203.0.113.7'

/** A server without the plugin. `app.logs` collects its log lines. */
function bareApp(t, serverOptions = {}) {
  const logs = []
  const app = Fastify({
    logger: { stream: { write: (line) => logs.push(JSON.parse(line)) } },
    ...serverOptions,
  })
  app.logs = logs
  t.teardown(() => app.close())
  return app
}

/** A server with the plugin, `/info` and an internal-only `/internal`. */
async function buildApp(t, options, serverOptions) {
  const app = bareApp(t, serverOptions)
  await app.register(clientIp, options)
  app.get('/info', async (request) => request.clientIpInfo)
  app.get('/internal', { config: { internalOnly: true } }, async () => 'inside')
  return app
}

/** The error with which registration fails, or `undefined`. */
async function startupError(options, serverOptions) {
  const app = Fastify(serverOptions).register(clientIp, options)
  try {
    await app.ready()
  } catch (error) {
    return error
  } finally {
    await app.close()
  }
}

function from(app, remoteAddress, url, headers = {}) {
  return app.inject({ remoteAddress, url, headers })
}

async function statuses(app, url, peers, headers) {
  return Promise.all(peers.map(async (peer) => (await from(app, peer, url, headers)).statusCode))
}

async function listen(app) {
  await app.listen({ host: '127.0.0.1', port: 0 })
  return app.server.address().port
}

function infoFor(options, remoteAddress, headers = {}) {
  return clientIp.createResolver(options).info({ socket: { remoteAddress }, headers })
}

const xff = (value) => ({ 'x-forwarded-for': value })

module.exports = {
  INSIDE,
  OUTSIDE,
  bareApp,
  buildApp,
  startupError,
  from,
  statuses,
  listen,
  infoFor,
  xff,
}
