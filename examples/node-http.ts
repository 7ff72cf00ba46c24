// The resolver without Fastify.
import { createServer } from 'node:http'
import { createResolver } from 'fastify-client-ip'

const resolver = createResolver({ proxies: ['same-host'] })

const server = createServer((request, response) => {
  const ip = resolver.ip(request)
  response
    .writeHead(ip === null ? 400 : 200, { 'content-type': 'text/plain' })
    .end(ip ?? 'Who are you?')
})

server.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', () => console.log('Server listening'))
