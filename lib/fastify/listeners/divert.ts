// Takes a refused client's request past the other listeners, straight to the router. The router
// then refuses and logs it as usual, unless its route is exempt.
import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { FastifyInstance } from 'fastify'
import { closeAfterResponse } from '../close-after-response'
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

/** From Node 26 on, `stream` is not the request's socket if a body is still on its way. */
export function divertUpgrade(
  app: FastifyInstance,
  request: IncomingMessage,
  stream: Duplex,
  head: Buffer,
): void {
  // Node has let go of the connection, so a reset would otherwise be an uncaught error.
  stream.on('error', () => stream.destroy())
  // The upgrade was pipelined behind a request that is still being answered. One from `injectWS`
  // has no socket.
  if (hasResponse(request.socket ?? stream)) return void stream.destroy()

  for (const listener of app.server.listeners('upgrade')) {
    if (leadsToRouter(app, 'upgrade', listener)) listener.call(app.server, request, stream, head)
    if (hasResponse(stream)) return
  }

  // No plugin took the upgrade, so it is routed as a plain request.
  const response = new ServerResponse(request)
  response.setHeader('Connection', 'close')
  response.assignSocket(stream as Socket)
  closeAfterResponse(stream, response)
  // Node no longer passes this on, and a streamed answer would wait for it for ever.
  stream.on('drain', () => response.emit('drain'))
  app.routing(request, response)
}
