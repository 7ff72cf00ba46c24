import type { Server } from 'node:http'
import { constants, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2'
import type { Config } from './config'

/** Node's HTTP/2 server has only an inactivity timer, which a trickle of pings would reset for ever. */
function limitSession (session: ServerHttp2Session, { HEADER_TIMEOUT_MS, REQUEST_TIMEOUT_MS, IDLE_TIMEOUT_MS }: Config): void {
  const endIn = (delay: number): NodeJS.Timeout => setTimeout(() => session.destroy(), delay).unref()
  let deadline = endIn(HEADER_TIMEOUT_MS)
  let openStreams = 0
  session.once('close', () => clearTimeout(deadline))
  session.on('stream', (stream: ServerHttp2Stream) => {
    openStreams++
    clearTimeout(deadline)
    const bodyDeadline = stream.endAfterHeaders
      ? undefined
      : setTimeout(() => stream.state.remoteClose || stream.close(constants.NGHTTP2_CANCEL), REQUEST_TIMEOUT_MS).unref()
    stream.once('close', () => {
      clearTimeout(bodyDeadline)
      if (--openStreams === 0 && !session.destroyed) deadline = endIn(IDLE_TIMEOUT_MS)
    })
  })
}

/** Ends slow and idle clients. Call it before `listen`. */
export function applyTimeouts (server: Server, config: Config): void {
  // Set on the server, since Fastify passes none of these to the HTTP/1 side of an HTTP/2 server.
  Object.assign(server, {
    headersTimeout: config.HEADER_TIMEOUT_MS,
    requestTimeout: config.REQUEST_TIMEOUT_MS,
    keepAliveTimeout: config.IDLE_TIMEOUT_MS,
    // Node checks the first two only this often. Its default is 30 seconds.
    connectionsCheckingInterval: Math.min(1000, config.HEADER_TIMEOUT_MS),
  })
  // For a client that stops reading its answer.
  server.setTimeout(config.REQUEST_TIMEOUT_MS + config.IDLE_TIMEOUT_MS)
  server.on('session', (session: ServerHttp2Session) => limitSession(session, config))
}
