import { METHODS } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Access } from '../access/access'
import type { Config } from '../config/config'
import { DRAIN_CUTOFF_SHARE, sweepIntervalOf } from '../connections/connections'
import { pathOf } from '../http/paths'
import { supportMethods } from '../http/requests'
import { whenOver } from '../http/when-over'
import type { Metrics } from '../telemetry/metrics'
import { BackEnd } from './client/back-end'
import { Exchange, type Gateway, reportFailure } from './exchange'
import { createHeadersForBackEnd } from './headers'
import { routeExpectations } from './interim'
import { type Outgoing, outgoingOf } from './outgoing'
import { Roster } from './roster'
import { removeRoutingHeaders } from './routing-headers'
import { routeHandshakes } from './upgrade'

// CONNECT would open a tunnel, and TRACE would show a client the headers that are meant for the
// back end.
const PASSED_METHODS = METHODS.filter((method) => method !== 'CONNECT' && method !== 'TRACE')
// How often the clients of WebSockets and event streams are judged again.
const REJUDGE_MS = 2000

/** Sends every request that is admitted, and that is routed to `/`, to the target. */
export function registerGateway(
  app: FastifyInstance,
  target: URL,
  config: Config,
  metrics: Metrics,
  access: Access,
): void {
  const backEnd = new BackEnd(target)
  const gateway: Gateway = { config, backEnd, isClosing: false }
  const headersForBackEnd = createHeadersForBackEnd(config)
  const exchanges = new Roster<Exchange>()
  const sweeper = setInterval(sweep, sweepIntervalOf(config)).unref()
  const rejudger = setInterval(endRefusedStreams, REJUDGE_MS).unref()

  function sweep(): void {
    const now = performance.now()
    for (const exchange of exchanges.items()) exchange.checkDeadlines(now)
    backEnd.closeIdle(now)
  }

  /** A ban, a list or a reload may have shut a client out since its stream began. */
  function endRefusedStreams(): void {
    for (const exchange of exchanges.items()) {
      if (exchange.isOpenStream && !access.stillAdmits(exchange.request)) exchange.end()
    }
  }

  function endOpenEndedResponses(): void {
    for (const exchange of exchanges.items()) {
      if (exchange.hasOpenEnd) exchange.end()
    }
  }

  function passOn(request: FastifyRequest, reply: FastifyReply): void {
    const { raw } = request
    metrics.notePassedOn(request)
    reply.hijack()
    // The client can hang up while the rate limit waits for Redis. The back end would then take a
    // partial body for a whole one.
    if (raw.aborted || raw.socket.destroyed) return
    const headers = headersForBackEnd(request, request.headers)
    headers.host ??= target.host
    if (access.hasPaths) removeRoutingHeaders(headers)
    let outgoing: Outgoing
    try {
      outgoing = outgoingOf(request, pathOf({ url: request.originalUrl }), headers)
    } catch (error) {
      return reportFailure(reply, error as Error)
    }
    const exchange = new Exchange(gateway, reply, outgoing)
    if (gateway.isClosing && exchange.isStream) return exchange.end()
    const entry = exchanges.add(exchange)
    whenOver(raw, reply.raw, () => {
      exchange.abandon()
      exchanges.remove(entry)
    })
    backEnd.send(exchange)
  }

  supportMethods(app, PASSED_METHODS)
  routeHandshakes(app.server)
  routeExpectations(app.server)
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
    gateway.isClosing = true
    for (const exchange of exchanges.items()) {
      if (exchange.isStream) exchange.end()
    }
    setTimeout(endOpenEndedResponses, config.DRAIN_TIMEOUT_MS * DRAIN_CUTOFF_SHARE).unref()
  })
  app.addHook('onClose', async () => {
    clearInterval(sweeper)
    clearInterval(rejudger)
    backEnd.closeIdle(Infinity)
  })
}
