import { METHODS } from 'node:http'
import { Http2ServerRequest } from 'node:http2'
import { PassThrough } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { buildConnector, Pool } from 'undici'
import type { Config } from './config'
import { LAST_CALL } from './connections'
import { Exchange } from './exchange'
import { createHeadersForBackEnd } from './gateway-headers'
import type { Metrics } from './metrics'
import { pathOf } from './routes'
import { isHandshake, routeHandshakes } from './upgrade'
import { whenOver } from './when-over'

// The first would make a tunnel, and the second would show a client the headers that are meant for the back end.
const PASSED_METHODS = METHODS.filter((method) => method !== 'CONNECT' && method !== 'TRACE')

/** A back end that ignores the body of a GET or a handshake would read it as a request of the client's own making. */
function passesBody({ raw, method, headers }: FastifyRequest): boolean {
  if (method === 'GET' || method === 'HEAD') return false
  return raw instanceof Http2ServerRequest
    ? !raw.stream.endAfterHeaders
    : headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/** A stream of its own, since undici destroys the one that it is given, and the client is still owed an answer. */
function bodyOf({ raw }: FastifyRequest): PassThrough {
  const body = new PassThrough()
    .on('error', () => {})
    .once('close', () => raw.unpipe(body).resume())
  // HTTP/2 ends a cancelled upload as it does a whole one, so only `aborted` tells them apart.
  raw.once('aborted', () => body.destroy(new Error('the client hung up')))
  return raw.pipe(body)
}

/** Its connections have no limit, since slow readers would otherwise block every other client. */
function poolFor(target: URL): Pool {
  const connect = buildConnector({})
  // undici would take the name for SNI and for the certificate from Host, which is the client's.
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

  function passOn(request: FastifyRequest, reply: FastifyReply): void {
    const { raw, method } = request
    metrics.notePassedOn(request)
    reply.hijack()
    // The client can hang up while the limit waits for Redis. What arrived of its body would then pass for all of it.
    if (raw.aborted || raw.socket.destroyed) return
    const upgrade = isHandshake(raw) ? 'websocket' : null
    const body = passesBody(request) ? bodyOf(request) : null
    const noteStream = (): unknown => (isClosing ? exchange.end() : streams.add(exchange))
    const exchange = new Exchange(
      reply,
      config.REQUEST_TIMEOUT_MS + (upgrade === null ? config.IDLE_TIMEOUT_MS : 0),
      config,
      body,
      noteStream,
    )
    exchanges.add(exchange)
    if (upgrade !== null) noteStream()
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
  // It takes over before the stage at which Fastify would want to understand the body. So no handler is ever reached.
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
    setTimeout(
      () => exchanges.forEach((exchange) => exchange.hasOpenEnd && exchange.end()),
      config.DRAIN_TIMEOUT_MS * LAST_CALL,
    ).unref()
  })
}
