// An allow list from the environment: ALLOW="198.51.100.0/24, loopback".
// If ALLOW is unset or empty, the application does not start.
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

const app = Fastify({ logger: true })

app.register(clientIp, {
  proxies: ['same-host'],
  filter: { allow: process.env.ALLOW, status: 403 },
})
app.get('/', async () => 'Welcome')
app.get('/health', { config: { ipFilter: false } }, async () => 'ok')

void app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
