// A route that only the internal network can see. Everyone else gets the ordinary 404.
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

const app = Fastify({ logger: true })

app.register(clientIp, { trust: '127.0.0.1' })
app.get('/admin', { config: { internalOnly: true } }, async () => ({ uptime: process.uptime() }))

void app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
