import { type IncomingHttpHeaders, IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Config } from '../config/config'
import { closeAfter } from '../http/requests'

/**
 * Once a server listens for upgrades, Node hands it the bare socket of every request that offers
 * one. This class keeps a request ordinary if it offers something other than a WebSocket, such as
 * h2c, or if an earlier response on the socket has not finished.
 */
export class GatewayRequest extends IncomingMessage {
  // Only declared, because an initialiser would overwrite what Node's constructor has set.
  declare private upgrades: boolean

  get upgrade(): boolean {
    return this.upgrades
  }

  /** Node sets it before the headers are there, and again when it has found a listener. */
  set upgrade(offered: boolean) {
    if (!offered) {
      this.upgrades = false
      return
    }
    const hasHeaders = this.rawHeaders.length > 0
    this.upgrades = !hasHeaders || this.method === 'CONNECT' || this.canBecomeWebSocket()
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

/**
 * Sends handshakes through the router, so that the lists, the limit and the logs apply to them.
 * From Node 26 on, `stream` is not the request's socket if a body is still on its way.
 */
export function routeHandshakes(server: Server): void {
  server.on('upgrade', (request: IncomingMessage, stream: Duplex, head: Buffer) => {
    stream.unshift(head)
    const response = new ServerResponse(request)
    closeAfter(response)
    response.assignSocket(stream as Socket)
    response.once('finish', () => closeWhenWritten(stream))
    // Node no longer handles these events.
    stream
      .on('drain', () => response.emit('drain'))
      .on('error', () => stream.destroy())
      .once('end', hangUp)
    server.emit('request', request, response)
  })
}

function hangUp(this: Duplex): void {
  this.destroy()
}

function closeWhenWritten(stream: Duplex): void {
  stream.end(() => stream.destroy())
}

function switchingProtocols(received: IncomingHttpHeaders): string {
  const headers: IncomingHttpHeaders = { ...received, connection: 'upgrade', upgrade: 'websocket' }
  delete headers['content-length']
  let head = 'HTTP/1.1 101 Switching Protocols\r\n'
  for (const [name, values = []] of Object.entries(headers)) {
    for (const value of [values].flat()) head += `${name}: ${value}\r\n`
  }
  return `${head}\r\n`
}

/** Passes on the back end's 101, and then the bytes of both sides. */
export function tunnel(
  response: ServerResponse,
  backEnd: Socket,
  headers: IncomingHttpHeaders,
  { IDLE_TIMEOUT_MS, REQUEST_TIMEOUT_MS }: Config,
): void {
  const client = response.socket as Duplex
  client.off('end', hangUp)
  client.write(switchingProtocols(headers), 'latin1')

  // A WebSocket may stay quiet for any length of time, so only TCP keep-alive detects a client that
  // has vanished. Once the client has ended its side, both sockets get a deadline.
  let deadline: NodeJS.Timeout | undefined
  function startDeadline(): void {
    if (deadline !== undefined) return
    deadline = setTimeout(() => {
      client.destroy()
      backEnd.destroy()
    }, REQUEST_TIMEOUT_MS).unref()
  }
  response.req.socket.setKeepAlive(true, IDLE_TIMEOUT_MS)
  client.once('end', startDeadline).once('close', () => {
    startDeadline()
    closeWhenWritten(backEnd)
  })
  backEnd
    .on('error', () => client.destroy())
    .once('close', () => {
      if (client.destroyed) clearTimeout(deadline)
      else closeWhenWritten(client.once('close', () => clearTimeout(deadline)))
    })
  client.pipe(backEnd).pipe(client)
}
