import { trace } from '@opentelemetry/api'
import Fastify from 'fastify'
import clientIp, { internalOnly } from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  app.addHook('onRequest', async (request) => {
    trace.getActiveSpan()?.setAttribute('client.address', request.clientIp ?? 'unknown')
  })
  await app.register(clientIp, { proxies: ['same-host'] })

  app.get('/', async () => 'home')
  app.get('/metrics', { onRequest: internalOnly }, async () => 'metrics')
  return app
}
