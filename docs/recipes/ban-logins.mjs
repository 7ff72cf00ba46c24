import rateLimit from '@fastify/rate-limit'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build(isPasswordRight) {
  const app = Fastify()
  await app.register(clientIp, {
    proxies: ['same-host'],
    ranges: { banned: [] },
    filter: { deny: 'banned', except: 'internal', status: 403 },
  })
  await app.register(rateLimit, { global: false })
  const countFailure = app.createRateLimit({
    max: 5,
    timeWindow: '10 minutes',
    keyGenerator: (request) => request.clientIpKey,
  })

  app.post('/login', async (request, reply) => {
    if (await isPasswordRight(request)) return 'welcome'
    const { remaining } = await countFailure(request)
    if (remaining === 0) await app.ipRanges.add('banned', request.clientIpKey, { ttl: 600_000 })
    return reply.code(401).send('wrong password')
  })
  return app
}
