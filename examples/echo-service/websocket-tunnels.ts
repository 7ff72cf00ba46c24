import { type ClientRequest, type IncomingHttpHeaders, request as requestHttp } from 'node:http'
import { request as requestHttps, type RequestOptions } from 'node:https'
import type { Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from './config'
import { sendGatewayError } from './gateway-error'
import { headersForBackEnd, headersForClient } from './gateway-headers'

const UPGRADE = { connection: 'upgrade', upgrade: 'websocket' }
// What Fastify can send, apart from the interim statuses.
const isFinalStatus = (status: number): boolean => status >= 200 && status <= 599

/**
 * Passes a WebSocket's handshake to the back end, and then its bytes. The relay in @fastify/http-proxy accepts
 * before the back end has, buffers without limit, and lets some handshakes and frames end the process.
 */
export class WebSocketTunnels {
  private readonly clients = new Set<Socket>()
  private closing = false

  constructor (private readonly target: URL, private readonly tls: RequestOptions, private readonly config: Config) {}

  open (request: FastifyRequest, reply: FastifyReply): void {
    const handshake = this.sendHandshake(request)
    const fail = (error: Error, timedOut = false): void => {
      handshake.destroy()
      if (reply.raw.headersSent) return
      request.log.warn({ err: error }, 'WebSocket handshake failed')
      sendGatewayError(reply, timedOut)
    }
    const deadline = setTimeout(() => fail(new Error('the back end did not answer'), true), this.config.REQUEST_TIMEOUT_MS)
    reply.raw.once('close', () => {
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
      reply.hijack().raw.writeHead(101, { ...headersForClient(headers), ...UPGRADE }).flushHeaders()
      backEnd.unshift(head)
      this.join(request.raw.socket, backEnd)
    })
  }

  /** A WebSocket has no end that a drain could wait for. */
  close (): void {
    this.closing = true
    for (const client of this.clients) client.destroy()
  }

  /** With no body: until the back end has switched protocols, it would read the client's bytes as a new request. */
  private sendHandshake (request: FastifyRequest): ClientRequest {
    const headers: IncomingHttpHeaders = { ...headersForBackEnd(request, request.headers, this.config), ...UPGRADE }
    delete headers['content-length']
    const send = this.target.protocol === 'https:' ? requestHttps : requestHttp
    return send(this.target, { ...this.tls, agent: false, path: request.url, headers }).end()
  }

  private join (client: Socket, backEnd: Socket): void {
    backEnd.setNoDelay().on('error', () => client.destroy()).once('close', () => client.destroySoon())
    if (this.closing || client.destroyed) return void backEnd.destroy()
    this.clients.add(client)
    // A quiet WebSocket is not a slow client, but TCP must notice one that has vanished.
    client.setTimeout(0).setKeepAlive(true, this.config.IDLE_TIMEOUT_MS).once('close', () => {
      this.clients.delete(client)
      backEnd.destroySoon()
    })
    client.pipe(backEnd).pipe(client)
  }
}
