// Takes a refused client's request past the other listeners, straight to the router. The router
// then refuses and logs it as usual, unless its route is exempt.
import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { hasResponse, leadsToRouter } from './recognize'

export function divertRequest(
  app: FastifyInstance,
  event: string,
  request: IncomingMessage,
  response: ServerResponse,
): void {
  // Node does this when nothing listens for the event. An exempt route needs it to get its body.
  if (event === 'checkContinue') response.writeContinue()
  app.routing(request, response)
}

export function divertUpgrade(
  app: FastifyInstance,
  request: IncomingMessage,
  socket: Socket,
  head: Buffer,
): void {
  // Node has let go of the socket, so a reset would otherwise be an uncaught error.
  socket.on('error', () => socket.destroy())
  // The upgrade was pipelined behind a request that is still being answered.
  if (hasResponse(socket)) return void socket.destroy()

  for (const listener of app.server.listeners('upgrade')) {
    if (leadsToRouter(app, 'upgrade', listener)) listener.call(app.server, request, socket, head)
    if (hasResponse(socket)) return
  }

  // No plugin took the upgrade, so it is routed as a plain request.
  const response = new ServerResponse(request)
  response.shouldKeepAlive = false
  response.assignSocket(socket)
  response.once('finish', () => socket.destroySoon())
  // Node no longer passes this on, and a streamed answer would wait for it for ever.
  socket.on('drain', () => response.emit('drain'))
  app.routing(request, response)
}
