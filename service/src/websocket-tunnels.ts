import { type ClientRequest, type IncomingHttpHeaders, request as requestHttp } from 'node:http'
import { request as requestHttps, type RequestOptions } from 'node:https'
import type { Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from './config'
import { sendGatewayError } from './gateway-error'
import { type HeadersForBackEnd, headersForClient } from './gateway-headers'

// What Fastify can send, apart from the interim statuses.
const isFinalStatus = (status: number): boolean => status >= 200 && status <= 599

/** With no body: until the back end has switched protocols, it would read the client's bytes as a new request. */
function asUpgrade (headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const upgrade = { ...headers, connection: 'upgrade', upgrade: 'websocket' }
  delete upgrade['content-length']
  return upgrade
}

/**
 * Passes a WebSocket's handshake to the back end, and then its bytes. The relay in @fastify/http-proxy accepts
 * before the back end has, buffers without limit, and lets some handshakes and frames end the process.
 */
export class WebSocketTunnels {
  private readonly clients = new Set<Socket>()
  private closing = false

  constructor (
    private readonly target: URL,
    private readonly tls: RequestOptions,
    private readonly headersForBackEnd: HeadersForBackEnd,
    private readonly config: Config,
  ) {}

  open (request: FastifyRequest, reply: FastifyReply): void {
    const client = request.raw.socket
    if (this.closing || client.destroyed) return void client.destroy()
    const handshake = this.sendHandshake(request)
    const hangUp = (): void => void client.destroy()
    const fail = (error: Error, timedOut = false): void => {
      handshake.destroy()
      if (reply.raw.headersSent) return
      request.log.warn({ err: error }, 'WebSocket handshake failed')
      sendGatewayError(reply, timedOut)
    }
    const deadline = setTimeout(() => fail(new Error('the back end did not answer'), true), this.config.REQUEST_TIMEOUT_MS)
    this.clients.add(client)
    client.once('end', hangUp).once('close', () => {
      this.clients.delete(client)
      clearTimeout(deadline)
      handshake.destroy()
    })

    handshake.on('error', fail).on('response', (answer) => {
      clearTimeout(deadline)
      const { statusCode = 0, headers } = answer
      if (isFinalStatus(statusCode)) reply.code(statusCode).headers(headersForClient(headers)).send(answer)
      else fail(new Error(`the back end answered ${statusCode}`))
    })
    handshake.on('upgrade', ({ headers }, backEnd: Socket, head) => {
      clearTimeout(deadline)
      reply.hijack().raw.writeHead(101, asUpgrade(headersForClient(headers))).flushHeaders()
      backEnd.unshift(head)
      this.join(client.off('end', hangUp), backEnd)
    })
  }

  /** A WebSocket has no end that a drain could wait for. */
  close (): void {
    this.closing = true
    for (const client of this.clients) client.destroy()
  }

  private sendHandshake (request: FastifyRequest): ClientRequest {
    const headers = asUpgrade(this.headersForBackEnd(request, request.headers))
    const send = this.target.protocol === 'https:' ? requestHttps : requestHttp
    return send(this.target, { ...this.tls, agent: false, path: request.url, headers }).end()
  }

  private join (client: Socket, backEnd: Socket): void {
    backEnd.setNoDelay().on('error', () => client.destroy()).once('close', () => client.destroySoon())
    // A quiet WebSocket is not a slow client, but TCP must notice one that has vanished.
    client.setTimeout(0).setKeepAlive(true, this.config.IDLE_TIMEOUT_MS).once('close', () => backEnd.destroySoon())
    client.pipe(backEnd).pipe(client)
  }
}
