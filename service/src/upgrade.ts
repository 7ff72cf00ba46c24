import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'

/**
 * Once a server listens for upgrades, Node hands it the bare socket of every request that offers one. This class
 * keeps a request ordinary if it offers something else, such as h2c, or if the socket still owes an earlier answer.
 */
export class GatewayRequest extends IncomingMessage {
  // Node sets `upgrade` in its constructor, which a field's initialiser would follow.
  declare private upgrades: boolean

  get upgrade (): boolean {
    return this.upgrades
  }

  /** Node sets it before the headers are there, and again when it has found a listener. */
  set upgrade (offered: boolean) {
    this.upgrades = offered && (this.rawHeaders.length === 0 || this.method === 'CONNECT' || this.canBecomeWebSocket())
  }

  private canBecomeWebSocket (): boolean {
    const { _httpMessage: earlierAnswer } = this.socket as { _httpMessage?: ServerResponse | null }
    return this.method === 'GET' && this.headers.upgrade?.toLowerCase() === 'websocket' && !earlierAnswer
  }
}

export function isHandshake (request: object): boolean {
  return request instanceof GatewayRequest && request.upgrade
}

/** Sends handshakes through the router, so that the lists, the limit and the logs apply to them. */
export function routeHandshakes (app: FastifyInstance): void {
  app.server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.unshift(head)
    const response = new ServerResponse(request)
    response.shouldKeepAlive = false
    response.assignSocket(socket)
    response.once('finish', () => socket.destroySoon())
    // Node no longer relays these events of the socket.
    socket.on('drain', () => response.emit('drain')).on('timeout', () => socket.destroy())
    app.routing(request, response)
  })
}
