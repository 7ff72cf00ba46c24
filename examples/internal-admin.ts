// A route that only the internal network can see. Everyone else gets Fastify's default 404.
import Fastify from 'fastify'
import clientIp, { internalOnly } from 'fastify-client-ip'

const app = Fastify({ logger: true })

app.register(clientIp, { proxies: ['same-host'] })
app.get('/admin', { onRequest: internalOnly }, async () => ({ uptime: process.uptime() }))

void app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
