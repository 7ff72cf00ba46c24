import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'
import { Server } from 'socket.io'

export async function build(options) {
  const app = Fastify(options)
  await app.register(clientIp, {
    proxies: ['same-host'],
    filter: { allow: 'internal' },
    otherListeners: 'filter',
  })

  const io = new Server(app.server)
  io.on('connection', (socket) => socket.emit('welcome', app.clientIpOf(socket.request).clientIp))
  app.addHook('preClose', async () => void io.engine.close())

  app.get('/health', { config: { ipFilter: false } }, async () => 'ok')
  return app
}
