import fastifyStatic from '@fastify/static'
import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import Fastify from 'fastify'
import clientIp, { internalOnly } from 'fastify-client-ip'

export async function build(root) {
  const app = Fastify()
  await app.register(clientIp, { proxies: ['same-host'] })
  await app.register(swagger)

  app.register(
    async (admin) => {
      admin.addHook('onRequest', internalOnly)
      admin.addHook('onSend', async (request, reply) => {
        const caching = reply.getHeader('cache-control')
        if (typeof caching === 'string') {
          reply.header('cache-control', caching.replace('public', 'private'))
        }
      })
      admin.register(swaggerUi, { routePrefix: '/docs' })
      admin.register(fastifyStatic, { root, prefix: '/files' })
    },
    { prefix: '/admin' },
  )

  app.get('/', async () => 'home')
  return app
}
