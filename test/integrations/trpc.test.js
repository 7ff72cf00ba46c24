const { once } = require('node:events')
const t = require('tap')
const { WebSocket } = require('ws')
const { INSIDER, STRANGER, start, ask } = require('./recipes')

const FORGED = `${INSIDER}, ${STRANGER}`

t.test('the context has the verified client over HTTP', async (t) => {
  const app = await start(t, 'trpc.mjs')
  t.same((await ask(app, FORGED, '/trpc/context')).json().result.data, { clientIp: STRANGER })
})

t.test('the context has the verified client over a WebSocket', async (t) => {
  const app = await start(t, 'trpc.mjs')
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const socket = new WebSocket(`${origin}/trpc`, { headers: { 'x-forwarded-for': FORGED } })
  await once(socket, 'open')
  socket.send(JSON.stringify({ id: 1, method: 'query', params: { path: 'context' } }))
  const [answer] = await once(socket, 'message')
  socket.terminate()
  t.same(JSON.parse(answer).result.data, { clientIp: STRANGER })
})
