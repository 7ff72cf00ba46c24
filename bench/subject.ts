// One of the servers that subjects.ts puts under load: node subject.js <variant>
import { devNull } from 'node:os'
import Fastify, { type FastifyContextConfig, type FastifyInstance } from 'fastify'
import clientIp from 'fastify-client-ip'

const TRUST = '127.0.0.1, 10.0.0.0/8'

/** What Fastify and Node cost before any work of the plugin's: two hooks, like the gate's. */
function addEmptyHooks(app: FastifyInstance): void {
  app.addHook('onRequest', (request, _reply, done) => {
    if (!('internalOnly' in request.routeOptions.config)) done()
  })
  app.addHook('preHandler', (request, _reply, done) => {
    if (!request.is404) done()
  })
}

/** Echoes the first forwarded address without checking it. */
function addUncheckedEcho(app: FastifyInstance): void {
  app.get('/', (request, reply) => {
    reply.send(String(request.headers['x-forwarded-for']).slice(0, -', 10.0.0.5'.length))
  })
}

function routeConfigOf(variant: string): FastifyContextConfig {
  if (variant === 'plugin' || variant === 'rewriting') return {}
  const allow = variant === 'refusing' ? '100.0.0.0/8' : '11.0.0.0-99.255.255.255'
  return { ipFilter: { allow, deny: '192.0.2.0/24' } }
}

async function main(variant: string): Promise<void> {
  const hasLogger = variant === 'admitting' || variant === 'refusing'
  const app = Fastify({
    logger: hasLogger ? { file: devNull } : false,
    trustProxy: variant === 'trust-proxy' ? TRUST : false,
  })
  if (variant === 'bare') {
    app.get('/', (_request, reply) => void reply.send('203.0.113.200'))
  } else if (variant === 'hooks') {
    addEmptyHooks(app)
    addUncheckedEcho(app)
  } else if (variant === 'trust-proxy') {
    app.get('/', (request, reply) => void reply.send(request.ip))
  } else {
    await app.register(clientIp, { trust: TRUST, rewriteHeaders: variant === 'rewriting' })
    const config = routeConfigOf(variant)
    app.get('/', { config }, (request, reply) => void reply.send(request.clientIp))
  }
  await app.listen({ host: '127.0.0.1', port: Number(process.env.ECHOIP_PORT) })
}

void main(process.argv[2])
