// An application behind nginx on the same machine.
// The matching nginx configuration is docs/proxies/nginx-append.conf.
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

const app = Fastify({ logger: true })

app.register(clientIp, { proxies: ['same-host'], override: true, explain: true })
app.get('/', async (request) => `Hello, ${request.clientIp ?? 'stranger'}`)

void app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })
