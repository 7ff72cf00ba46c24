// Only GitHub may call this hook. The plugin keeps GitHub's list of addresses fresh, and the cache
// lets the application restart while GitHub is down. Every repository's hooks come from these
// addresses, so check the signature of each delivery too.
import Fastify from 'fastify'
import clientIp, { ipGuard } from 'fastify-client-ip'

const app = Fastify({ logger: true })

app.register(clientIp, {
  proxies: ['same-host'],
  ranges: {
    github: {
      feed: 'github-hooks',
      url: process.env.MIRROR,
      cache: process.env.CACHE ?? 'github-hooks.txt',
    },
  },
})
app.post('/hooks/github', { onRequest: ipGuard({ allow: 'github' }) }, async (_request, reply) =>
  reply.code(202).send(),
)

void app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
