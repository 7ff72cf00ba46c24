import { trace } from '@opentelemetry/api'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  app.addHook('onRequest', async (request) => {
    trace.getActiveSpan()?.setAttribute('client.address', request.clientIp ?? 'unknown')
  })
  await app.register(clientIp, { proxies: ['same-host'] })

  app.get('/', async () => 'home')
  app.get('/metrics', { config: { internalOnly: true } }, async () => 'metrics')
  return app
}
