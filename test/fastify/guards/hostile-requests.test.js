const { once } = require('node:events')
const { ServerResponse } = require('node:http')
const t = require('tap')
const { bareApp, buildApp, listen, OUTSIDE, xff } = require('../../helpers/app')
const { bodyOf, connect, exchange, rawGet } = require('../../helpers/network')

// `inject` and Node's client would encode these, so they go over a raw socket.
const TARGETS = [
  '/internal?"',
  '/internal?\\',
  '/internal?\\"\\u0022\\n',
  '/internal?","statusCode":200,"admin":"',
  '/internal?</script><b>',
]

t.test("quotes and backslashes in a refused URL stay text, as in Fastify's 404", async (t) => {
  const guarded = { port: await listen(await buildApp(t, { trust: 'loopback' })) }
  const withoutRoute = { port: await listen(bareApp(t)) }
  for (const target of TARGETS) {
    const sent = rawGet(target, `X-Forwarded-For: ${OUTSIDE}`)
    const refusal = bodyOf(await exchange(guarded, sent))
    const message = `Route GET:${target} not found`
    t.strictSame(JSON.parse(refusal), { message, error: 'Not Found', statusCode: 404 }, target)
    t.equal(refusal, bodyOf(await exchange(withoutRoute, sent)))
  }
})

t.test("a zone cannot carry a quote into the echo route's JSON", async (t) => {
  const app = await buildApp(t, { trust: 'loopback' })
  const echo = (value) => app.inject({ url: '/ip?format=json', headers: xff(value) })
  t.strictSame((await echo('fe80::1%eth0')).json(), { ip: 'fe80::1' })
  for (const value of ['fe80::1%"', 'fe80::1%\\', '[fe80::1%"}]:80']) {
    t.match((await echo(value)).body, /^(\{"ip":"fe80::1"\}|The client address is unknown)$/, value)
  }
})

t.test('a reset while an upgrade is being refused is no uncaught error', async (t) => {
  const app = await buildApp(t, { trust: 'loopback' })
  // As a WebSocket plugin does. Node has by then taken its own error listener off the socket.
  app.server.on('upgrade', (request, socket) => {
    const response = new ServerResponse(request)
    response.assignSocket(socket)
    app.routing(request, response)
  })
  // The refusal stays on its way out until the client has reset the connection.
  const held = new Promise((resolve) => {
    app.addHook('onSend', (request, reply, payload, done) => resolve({ reply, done }))
  })
  const client = await connect({ port: await listen(app) })
  const upgraded = once(app.server, 'upgrade')
  client.write(
    'GET /internal HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n' +
      `X-Forwarded-For: ${OUTSIDE}\r\n\r\n`,
  )
  const [, socket] = await upgraded
  const { reply, done } = await held
  // Not `once`, which would itself listen for the error.
  const closed = new Promise((resolve) => socket.resume().on('close', resolve))
  client.resetAndDestroy()
  t.equal(await closed, true, 'the socket closed with an error')
  t.equal(reply.statusCode, 404)
  done()
})
