// The least that a gateway on Fastify and undici can do: no deadline, metrics or care for headers.
// node gateway-prototype.js <port> <target> <deny>
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'
import { Pool } from 'undici'

async function main([port, target, deny]: string[]): Promise<void> {
  const pool = new Pool(target, { headersTimeout: 0, bodyTimeout: 0 })
  const app = Fastify()
  await app.register(clientIp, { trust: '127.0.0.1, 10.0.0.0/8' })
  const onRequest = app.ipGuard({ allow: 'any', deny, status: 403 })
  app.get('/*', { onRequest }, (request, reply) => {
    const response = reply.hijack().raw
    const headers = { ...request.headers, 'x-real-ip': String(request.clientIp) }
    pool.dispatch(
      { method: 'GET', path: request.url, headers },
      {
        onRequestStart() {},
        onResponseStart: (_controller, status, received) => response.writeHead(status, received),
        onResponseData: (_controller, chunk) => response.write(chunk),
        onResponseEnd: () => response.end(),
        onResponseError: () => response.destroy(),
      },
    )
  })
  await app.listen({ host: '127.0.0.1', port: Number(port) })
}

void main(process.argv.slice(2))
