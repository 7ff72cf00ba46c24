import type { ServerHttp2Session } from 'node:http2'
import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Server as TlsServer } from 'node:tls'
import type { FastifyInstance } from 'fastify'

const SWEEP_INTERVAL_MS = 100

/** Whether the service wants traffic, and how it stops without losing a request. */
export class Lifecycle {
  state: 'starting' | 'ready' | 'draining' = 'starting'
  private readonly sockets = new Set<Socket>()
  private readonly sessions = new Set<ServerHttp2Session>()

  constructor (private readonly app: FastifyInstance) {
    app.server.on(app.server instanceof TlsServer ? 'secureConnection' : 'connection', (socket: Socket) => {
      this.sockets.add(socket)
      // Node takes its own error listener off a socket that asks for an upgrade.
      socket.on('error', () => socket.destroy()).once('close', () => this.sockets.delete(socket))
    })
    app.server.on('session', (session: ServerHttp2Session) => {
      this.sessions.add(session.once('close', () => this.sessions.delete(session)))
    })
    app.addHook('onSend', (request, reply, _payload, done) => {
      // A client that is told to close will not send its next request into a closing connection.
      if (this.state === 'draining' && request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
      done()
    })
  }

  /** Fails /readyz for `delay` ms while still serving, so that load balancers can move away. Then closes. */
  async drain (delay: number): Promise<void> {
    this.state = 'draining'
    await sleep(delay)
    const sweeper = setInterval(() => this.closeIdle(), SWEEP_INTERVAL_MS)
    await this.app.close()
    clearInterval(sweeper)
  }

  /** `close` ends only the HTTP/1 connections that are idle at that moment. */
  private closeIdle (): void {
    this.app.server.closeIdleConnections()
    for (const session of this.sessions) session.close()
    for (const socket of this.sockets) {
      if (socket.bytesRead === 0) socket.destroy()
    }
  }
}
