import { type IncomingHttpHeaders, IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Config } from './config'

/**
 * Once a server listens for upgrades, Node hands it the bare socket of every request that offers one. This class
 * keeps a request ordinary if it offers something else, such as h2c, or if the socket still owes an earlier answer.
 */
export class GatewayRequest extends IncomingMessage {
  // Node sets `upgrade` in its constructor, which a field's initialiser would follow.
  declare private upgrades: boolean

  get upgrade(): boolean {
    return this.upgrades
  }

  /** Node sets it before the headers are there, and again when it has found a listener. */
  set upgrade(offered: boolean) {
    this.upgrades =
      offered &&
      (this.rawHeaders.length === 0 || this.method === 'CONNECT' || this.canBecomeWebSocket())
  }

  private canBecomeWebSocket(): boolean {
    const { _httpMessage: earlierAnswer } = this.socket as { _httpMessage?: ServerResponse | null }
    return (
      this.method === 'GET' && this.headers.upgrade?.toLowerCase() === 'websocket' && !earlierAnswer
    )
  }
}

export function isHandshake(request: object): boolean {
  return request instanceof GatewayRequest && request.upgrade
}

/** Sends handshakes through the router, so that the lists, the limit and the logs apply to them. */
export function routeHandshakes(server: Server): void {
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.unshift(head)
    const response = new ServerResponse(request)
    response.shouldKeepAlive = false
    response.assignSocket(socket)
    response.once('finish', () => socket.destroySoon())
    // Node no longer relays these events of the socket.
    socket.on('drain', () => response.emit('drain')).once('end', hangUp)
    server.emit('request', request, response)
  })
}

function hangUp(this: Socket): void {
  this.destroy()
}

/** Passes on the back end's 101, and then the bytes of both sides. */
export function tunnel(
  client: Socket,
  backEnd: Socket,
  headers: IncomingHttpHeaders,
  { IDLE_TIMEOUT_MS, REQUEST_TIMEOUT_MS }: Config,
): void {
  const lines = Object.entries({
    ...headers,
    connection: 'upgrade',
    upgrade: 'websocket',
    'content-length': undefined,
  }).flatMap(([name, value = []]) => [value].flat().map((each) => `${name}: ${each}\r\n`))
  client
    .off('end', hangUp)
    .write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`, 'latin1')

  // A quiet WebSocket is not a slow client, but TCP must notice one that has vanished, and a side that has ended must not wait for ever.
  let deadline: NodeJS.Timeout | undefined
  const closeSoon = (): void =>
    void (deadline ??= setTimeout(
      () => [client, backEnd].forEach((socket) => socket.destroy()),
      REQUEST_TIMEOUT_MS,
    ).unref())
  client
    .setKeepAlive(true, IDLE_TIMEOUT_MS)
    .once('end', closeSoon)
    .once('close', () => {
      closeSoon()
      backEnd.destroySoon()
    })
  backEnd
    .on('error', () => client.destroy())
    .once('close', () => {
      if (client.destroyed) clearTimeout(deadline)
      else client.once('close', () => clearTimeout(deadline)).destroySoon()
    })
  client.pipe(backEnd).pipe(client)
}
