const { subscribe } = require('node:diagnostics_channel')
const { once } = require('node:events')
const { io } = require('socket.io-client')
const t = require('tap')
const { WebSocket } = require('ws')
const { until } = require('../helpers/network')
const { runNode, serviceEnvironment } = require('../helpers/programs')
const { INSIDER, STRANGER, start } = require('../integrations/recipes')
const { PATIENTLY } = require('../helpers/service')
const { startNode } = require('./redis-servers')

const BYSTANDER = '198.51.100.1'

// The filter refuses a new poll by itself, so only a poll that is waiting tests the recipe.
const waitingPolls = new Set()
subscribe('http.server.request.start', ({ request, response }) => {
  if (request.method !== 'GET' || request.headers['x-forwarded-for'] !== STRANGER) return
  waitingPolls.add(response)
  response.on('close', () => waitingPolls.delete(response))
})

async function openWebSocket(t, url, headers) {
  const socket = new WebSocket(`${url}/live`, { headers })
  t.teardown(() => socket.terminate())
  await once(socket, 'open')
  return { socket, isOpen: () => socket.readyState === WebSocket.OPEN }
}

const socketIoOver = (transport) => async (t, url, extraHeaders) => {
  const options = { transports: [transport], extraHeaders, forceNew: true, reconnection: false }
  const socket = io(url, options)
  t.teardown(() => socket.close())
  await new Promise((resolve, reject) => socket.on('connect', resolve).on('connect_error', reject))
  return { socket, isOpen: () => socket.connected }
}

async function echoes({ socket }) {
  const answer = new Promise((resolve) => socket.once('message', resolve))
  socket.send('hello')
  return String(await answer) === 'hello'
}

for (const [name, recipe, open] of [
  ['@fastify/websocket', 'ban-websocket.mjs', openWebSocket],
  ['socket.io by polling', 'ban-socket-io.mjs', socketIoOver('polling')],
  ['socket.io by WebSocket', 'ban-socket-io.mjs', socketIoOver('websocket')],
]) {
  for (const isShared of [false, true]) {
    t.test(`${name}: a ban from ${isShared ? 'another' : 'this'} process ends it`, async (t) => {
      const redis = isShared ? `redis://127.0.0.1:${(await startNode(t)).port}` : undefined
      const app = await start(t, recipe, { redis, forceCloseConnections: true })
      const url = await app.listen({ host: '127.0.0.1', port: 0 })
      const connect = (client) => open(t, url, { 'x-forwarded-for': client })
      const [banned, ...others] = await Promise.all([STRANGER, BYSTANDER, INSIDER].map(connect))
      t.ok(await echoes(banned))
      const isPolling = name.endsWith('polling')
      if (isPolling) await until(() => [...waitingPolls].some((poll) => !poll.writableEnded))
      const reason = new Promise((resolve) => banned.socket.once('disconnect', resolve))

      await app.ipRanges.add('banned', INSIDER)
      if (isShared) {
        const options = { ...serviceEnvironment({ REDIS_URL: redis + PATIENTLY }), timeout: 30_000 }
        t.has(await runNode(['service/dist/main.js', 'ban', STRANGER], options), { code: 0 })
      } else {
        await app.ipRanges.add('banned', STRANGER)
      }
      await until(() => !banned.isOpen())
      if (isPolling) t.equal(await reason, 'transport close', 'ended, and not just refused later')
      await t.rejects(connect(STRANGER), 'it cannot come back')
      for (const other of others) t.ok(other.isOpen() && (await echoes(other)), 'others stay')
    })
  }
}

for (const recipe of ['ban-websocket.mjs', 'ban-socket-io.mjs']) {
  t.test(`${recipe} leaves no timer that keeps the process alive`, async (t) => {
    const program = `import('./docs/recipes/${recipe}').then(async ({ build }) => {
      const app = await build()
      await app.listen({ host: '127.0.0.1', port: 0 })
      await app.close()
    })`
    t.has(await runNode(['-e', program], { timeout: 20_000 }), { code: 0, stderr: '' })
  })
}
