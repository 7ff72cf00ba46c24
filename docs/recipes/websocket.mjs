import websocket from '@fastify/websocket'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build(options) {
  const app = Fastify(options)
  await app.register(websocket)
  await app.register(clientIp, { proxies: ['same-host'], filter: { allow: 'internal' } })

  const welcome = (socket, request) => socket.send(`welcome, ${request.clientIp}`)
  app.get('/live', { websocket: true }, welcome)
  app.get('/public', { websocket: true, config: { ipFilter: false } }, welcome)
  return app
}
