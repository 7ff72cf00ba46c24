import websocket from '@fastify/websocket'
import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin } from '@trpc/server/adapters/fastify'
import Fastify from 'fastify'
import clientIp from 'fastify-client-ip'

export async function build() {
  const app = Fastify()
  await app.register(websocket)
  await app.register(clientIp, { proxies: ['same-host'] })

  /** @param {import('@trpc/server/adapters/fastify').CreateFastifyContextOptions} options */
  function createContext({ req }) {
    // Over a WebSocket, `req` is Node's own request, whatever its type says.
    return { clientIp: app.clientIpOf(req.raw ?? req).clientIp }
  }

  const trpc = initTRPC.context().create()
  const router = trpc.router({ context: trpc.procedure.query(({ ctx }) => ctx) })
  await app.register(fastifyTRPCPlugin, {
    prefix: '/trpc',
    useWSS: true,
    trpcOptions: { router, createContext },
  })
  return app
}
