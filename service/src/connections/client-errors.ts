// Answers the requests that cannot be read: malformed, too slow, or with headers over the limit.
import { STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import { isInMidResponse } from './connections'

// These refusals come before the rate limit, so a line for each would let anyone flood the log.
const LOG_INTERVAL_MS = 60_000

/** The bodies are those of Fastify's own handler. */
function bodyOf(statusCode: number, message: string): string {
  return JSON.stringify({ error: STATUS_CODES[statusCode], message, statusCode })
}

const BODIES = {
  400: bodyOf(400, 'Client Error'),
  408: bodyOf(408, 'Client Timeout'),
  431: bodyOf(431, 'Exceeded maximum allowed HTTP header size'),
}

function http1Answer(status: keyof typeof BODIES): string {
  const body = BODIES[status]
  return (
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n` +
    `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`
  )
}

/** Counts names and values, as Node does for HTTP/1. */
function sizeOf(rawHeaders: string[]): number {
  return rawHeaders.reduce((size, text) => size + text.length, 0)
}

export class ClientErrors {
  private timesTooLong = 0
  private loggedAt = -Infinity

  /** `whyTooLong` tells the log what a request over `headerLimit` did wrong. */
  constructor(
    private readonly headerLimit: number,
    private readonly whyTooLong: string,
  ) {}

  /** For Fastify's `clientErrorHandler`, which sees what Node's HTTP/1 parser refuses. */
  answer(error: NodeJS.ErrnoException, socket: Socket, log: FastifyBaseLogger): void {
    const isTooLong = error.code === 'HPE_HEADER_OVERFLOW'
    if (isTooLong && socket.writable) this.logTooLong(socket, log)
    // The client would take any refusal for a part of that response's body.
    if (isInMidResponse(socket)) return void socket.destroy()

    if (isTooLong) {
      // To destroy the socket could lose the 431 of a client that is still sending. An ended one
      // stays until the client hangs up, or until its usual deadline.
      if (socket.writable) socket.end(http1Answer(431))
      return
    }
    const status = error.code === 'ERR_HTTP_REQUEST_TIMEOUT' ? 408 : 400
    log.trace({ err: error }, 'client error')
    if (socket.writable) socket.write(http1Answer(status))
    socket.destroy()
  }

  limitHeaders(app: FastifyInstance, { hasHttp2 }: { hasHttp2: boolean }): void {
    // Set on the server, since Node 20 and 22 pass no such option to the HTTP/1 side of HTTP/2.
    Object.assign(app.server, { maxHeaderSize: this.headerLimit })
    if (!hasHttp2) return

    // HTTP/2's own setting would reset the stream, with no status and no event to log.
    app.addHook('onRequest', ({ raw }, reply, done) => {
      if (raw.httpVersionMajor === 1 || sizeOf(raw.rawHeaders) <= this.headerLimit) return done()
      this.logTooLong(raw.socket, app.log)
      reply.code(431).type('application/json').send(BODIES[431])
    })
  }

  private logTooLong({ remoteAddress: peer }: Socket, log: FastifyBaseLogger): void {
    this.timesTooLong++
    const now = performance.now()
    if (now - this.loggedAt < LOG_INTERVAL_MS) return
    this.loggedAt = now
    const fields = { peer, limit: this.headerLimit, total: this.timesTooLong }
    log.warn(fields, `request refused: ${this.whyTooLong}`)
  }
}
