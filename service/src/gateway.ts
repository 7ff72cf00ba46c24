import { METHODS } from 'node:http'
import { Http2ServerRequest } from 'node:http2'
import { PassThrough } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { buildConnector, Pool } from 'undici'
import type { Config } from './config'
import { DRAIN_CUTOFF_SHARE } from './connections'
import { Exchange } from './exchange'
import { createHeadersForBackEnd } from './gateway-headers'
import type { Metrics } from './metrics'
import { pathOf } from './routes'
import { isHandshake, routeHandshakes } from './upgrade'
import { whenOver } from './when-over'

// CONNECT would open a tunnel, and TRACE would show a client the headers that are meant for the
// back end.
const PASSED_METHODS = METHODS.filter((method) => method !== 'CONNECT' && method !== 'TRACE')

/**
 * The body of a GET, a HEAD or a handshake is dropped. A back end that ignored it would read it as
 * a second request, with headers that the client chose.
 */
function passesBody({ raw, method, headers }: FastifyRequest): boolean {
  if (method === 'GET' || method === 'HEAD') return false
  if (raw instanceof Http2ServerRequest) return !raw.stream.endAfterHeaders
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/**
 * Copies the body into a new stream. undici destroys the stream that it is given, and the client's
 * own must stay open for the response.
 */
function bodyOf({ raw }: FastifyRequest): PassThrough {
  const body = new PassThrough()
    .on('error', () => {})
    .once('close', () => raw.unpipe(body).resume())
  // HTTP/2 ends a cancelled upload as it does a whole one, so only `aborted` tells them apart.
  raw.once('aborted', () => body.destroy(new Error('the client hung up')))
  return raw.pipe(body)
}

/**
 * The pool has no limit on connections, since slow readers would otherwise block every other
 * client.
 */
function poolFor(target: URL): Pool {
  const connect = buildConnector({})
  // Without this, undici would take the name for SNI and the certificate check from the Host
  // header, which the client chooses.
  return new Pool(target.origin, {
    connect: (options, callback) => connect({ ...options, servername: undefined }, callback),
    headersTimeout: 0,
    bodyTimeout: 0,
  })
}

/** Sends every request that is admitted, and that is routed to `/`, to the target. */
export function registerGateway(
  app: FastifyInstance,
  target: URL,
  config: Config,
  metrics: Metrics,
): void {
  const pool = poolFor(target)
  const headersForBackEnd = createHeadersForBackEnd(config)
  const exchanges = new Set<Exchange>()
  const streams = new Set<Exchange>()
  let isClosing = false

  /** A WebSocket or an event stream has no end to wait for, so a drain ends it at once. */
  function noteStream(exchange: Exchange): void {
    if (isClosing) exchange.end()
    else streams.add(exchange)
  }

  function endOpenEndedResponses(): void {
    for (const exchange of exchanges) {
      if (exchange.hasOpenEnd) exchange.end()
    }
  }

  function passOn(request: FastifyRequest, reply: FastifyReply): void {
    const { raw, method } = request
    metrics.notePassedOn(request)
    reply.hijack()
    // The client can hang up while the rate limit waits for Redis. The back end would then take a
    // partial body for a whole one.
    if (raw.aborted || raw.socket.destroyed) return
    const upgrade = isHandshake(raw) ? 'websocket' : null
    const body = passesBody(request) ? bodyOf(request) : null
    const silenceLimitMs =
      config.REQUEST_TIMEOUT_MS + (upgrade === null ? config.IDLE_TIMEOUT_MS : 0)
    const exchange: Exchange = new Exchange(reply, silenceLimitMs, config, body, () =>
      noteStream(exchange),
    )
    exchanges.add(exchange)
    if (upgrade !== null) noteStream(exchange)
    whenOver(raw, reply.raw, () => {
      exchange.abandon()
      exchanges.delete(exchange)
      streams.delete(exchange)
    })
    const headers = headersForBackEnd(request, request.headers)
    if (body === null) delete headers['content-length']
    // One `servername` for all, or undici would reconnect whenever Host changes.
    const options = {
      method,
      path: pathOf({ url: request.originalUrl }),
      headers,
      body,
      upgrade,
      servername: target.hostname,
      idempotent: false,
    }
    pool.dispatch(options, exchange)
  }

  for (const method of PASSED_METHODS) {
    if (!app.supportedMethods.includes(method)) app.addHttpMethod(method)
  }
  routeHandshakes(app.server)
  // `preParsing` takes the request over before Fastify parses the body. Fastify requires a handler,
  // but never reaches it.
  app.route({
    method: PASSED_METHODS,
    url: '/',
    onRequest: app.ipGuard({ allow: 'any', status: 403 }),
    preParsing: passOn,
    handler: passOn,
  })
  app.addHook('preClose', async () => {
    isClosing = true
    for (const stream of streams) stream.end()
    setTimeout(endOpenEndedResponses, config.DRAIN_TIMEOUT_MS * DRAIN_CUTOFF_SHARE).unref()
  })
}
