import cors from '@fastify/cors'
import Fastify from 'fastify'
import clientIp, { internalOnly } from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  await app.register(cors, { origin: ['https://app.example'] })
  await app.register(clientIp, {
    proxies: ['same-host'],
    filter: { deny: '192.0.2.0/24', status: 403 },
  })

  app.post('/orders', async () => 'ordered')
  app.post('/refunds', { onRequest: internalOnly }, async () => 'refunded')
  return app
}
