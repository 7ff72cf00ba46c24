// Real libraries that read headers themselves. test/libraries has the heavy ones.
const { once } = require('node:events')
const fastifyExpress = require('@fastify/express')
const httpProxy = require('@fastify/http-proxy')
const requestIp = require('request-ip')
const t = require('tap')
const { WebSocket, WebSocketServer } = require('ws')
const { buildApp, listen, OUTSIDE } = require('../helpers/app')
const { request, serve } = require('../helpers/network')
const { CLIENT_NAMES, FORGED } = require('../service/forgery')
const { start } = require('./recipes')

/** What arrives when a forger's request has passed an honest proxy. */
const headers = {
  ...Object.fromEntries(CLIENT_NAMES.map((name) => [name, FORGED])),
  'x-forwarded-for': `${FORGED}, ${OUTSIDE}`,
}

const answerWithClient = (request, response) => response.end(requestIp.getClientIp(request))
const MOUNT = {
  'request-ip': (app) => app.get('/', async ({ raw }) => requestIp.getClientIp(raw)),
  async 'Express with trust proxy'(app) {
    await app.register(fastifyExpress)
    app.express.set('trust proxy', true)
    // Here `ip` is a copy of Fastify's, and so follows `override`. Middleware may read the header.
    app.use('/', (request, response) => {
      const [claimed] = request.get('x-forwarded-for').split(',')
      response.end(request.ip === OUTSIDE ? claimed : 'the wrong req.ip')
    })
  },
  async 'a back end behind @fastify/http-proxy'(app, t) {
    await app.register(httpProxy, { upstream: (await serve(t, answerWithClient)).url })
  },
}

for (const [name, mount] of Object.entries(MOUNT)) {
  t.test(`${name} believes a forger, until the headers are rewritten`, async (t) => {
    const seen = []
    for (const rewriteHeaders of [false, true]) {
      const app = await buildApp(t, { proxies: ['same-host'], override: true, rewriteHeaders })
      await mount(app, t)
      seen.push((await request({ port: await listen(app), headers })).body)
    }
    t.strictSame(seen, [FORGED, OUTSIDE])
  })
}

t.test('the recipe for @fastify/http-proxy names the client on every connection', async (t) => {
  const backEnd = await serve(t, answerWithClient)
  new WebSocketServer({ server: backEnd.server }).on('connection', (socket, handshake) => {
    socket.send(requestIp.getClientIp(handshake))
    socket.close()
  })
  const port = await listen(await start(t, 'http-proxy.mjs', backEnd.url))

  const hiding = { ...headers, connection: 'close, x-forwarded-for, x-real-ip' }
  t.equal((await request({ port, headers: hiding })).body, OUTSIDE)
  const [message] = await once(new WebSocket(`ws://127.0.0.1:${port}`, { headers }), 'message')
  t.equal(String(message), OUTSIDE)
})
