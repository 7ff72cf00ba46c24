import httpProxy from '@fastify/http-proxy'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build(upstream) {
  const app = Fastify()
  await app.register(clientIp, { proxies: ['same-host'], rewriteHeaders: true })

  // Of a WebSocket's headers, @fastify/http-proxy passes on only the cookie by itself.
  const wsClientOptions = {
    headers: {},
    rewriteRequestHeaders: (fixed, { headers }) => ({
      ...fixed,
      ...(headers.cookie && { cookie: headers.cookie }),
      'x-forwarded-for': headers['x-forwarded-for'],
      'x-real-ip': headers['x-real-ip'],
    }),
  }
  await app.register(httpProxy, { upstream, websocket: true, wsClientOptions })
  return app
}
