import rateLimit from '@fastify/rate-limit'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  await app.register(clientIp, { proxies: ['same-host'], ipv6Subnet: 56 })
  await app.register(rateLimit, {
    max: 5,
    timeWindow: '1 minute',
    keyGenerator: (request) => request.clientIpKey,
    allowList: (request) => request.clientIpAllowed({ allow: 'internal' }),
  })

  app.get('/search', async () => 'results')
  return app
}
