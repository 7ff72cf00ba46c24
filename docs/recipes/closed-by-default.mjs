import Fastify from 'fastify'
import clientIp, { ipGuard } from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  await app.register(clientIp, { proxies: ['same-host'], filter: { allow: 'internal' } })

  app.get('/reports', async () => 'reports')
  app.get('/health', { config: { ipFilter: false } }, async () => 'ok')
  app.post(
    '/hooks',
    {
      config: { ipFilter: false },
      onRequest: ipGuard({ allow: '198.51.100.0/24' }),
    },
    async () => 'received',
  )
  return app
}
