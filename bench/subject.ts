// One of the servers that subjects.ts puts under load: node subject.js <variant>
import { devNull } from 'node:os'
import Fastify, { type FastifyContextConfig } from 'fastify'
import clientIp from 'fastify-client-ip'

const TRUST = '127.0.0.1, 10.0.0.0/8'

async function main(variant: string): Promise<void> {
  const logger = (variant === 'admitting' || variant === 'refusing') && { file: devNull }
  const app = Fastify({ logger, trustProxy: variant === 'trust-proxy' && TRUST })
  if (variant === 'bare') {
    app.get('/', (_request, reply) => void reply.send('203.0.113.200'))
  } else if (variant === 'hooks' || variant === 'headers') {
    // What Fastify and Node charge before any work of ours: the gate's hooks, and then the service's headers.
    app.addHook(
      'onRequest',
      (request, _reply, done) => void ('internalOnly' in request.routeOptions.config || done()),
    )
    app.addHook('preHandler', (request, _reply, done) => void (request.is404 || done()))
    app.get('/', (request, reply) => {
      if (variant === 'headers')
        reply
          .header('access-control-allow-origin', '*')
          .header('cache-control', 'no-store')
          .header('x-content-type-options', 'nosniff')
          .header('vary', 'accept')
      reply.send(String(request.headers['x-forwarded-for']).slice(0, -', 10.0.0.5'.length))
    })
  } else if (variant === 'trust-proxy') {
    app.get('/', (request, reply) => void reply.send(request.ip))
  } else {
    await app.register(clientIp, { trust: TRUST })
    const config: FastifyContextConfig =
      variant === 'plugin'
        ? {}
        : {
            ipFilter: {
              allow: variant === 'refusing' ? '100.0.0.0/8' : '11.0.0.0-99.255.255.255',
              deny: '192.0.2.0/24',
            },
          }
    app.get('/', { config }, (request, reply) => void reply.send(request.clientIp))
  }
  await app.listen({ host: '127.0.0.1', port: Number(process.env.ECHOIP_PORT) })
}

void main(process.argv[2])
