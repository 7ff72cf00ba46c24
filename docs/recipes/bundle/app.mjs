import Fastify from 'fastify'
import clientIp, { ipGuard } from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  await app.register(clientIp, {
    proxies: ['same-host'],
    ranges: { office: { file: 'office.txt' } },
    explain: { path: '/explain' },
  })

  app.get('/reports', { onRequest: ipGuard({ allow: 'office' }) }, async () => 'reports')
  return app
}
