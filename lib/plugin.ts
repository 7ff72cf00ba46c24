import type { FastifyInstance } from 'fastify'
import { ClientIpError } from './errors'
import { AdviceLog } from './explain/advice-log'
import { createGuardHook, createRequestHook } from './guard/hooks'
import { RouteGuards } from './guard/route-flags'
import { compileGuard, internalOnlyGuard } from './guard/rules'
import { optional } from './optional'
import { type Options, optionsSchema, type RangeSource } from './options/schema'
import { validate } from './options/validate'
import { isSource, RangeRegistry } from './ranges/registry'
import { trackConnections } from './request/connections'
import { decorateRequest } from './request/decorators'
import { overrideRequest } from './request/override'
import { compilePolicy } from './resolve/policy'
import { Resolver } from './resolve/resolver'
import { registerEcho } from './routes/echo'

async function loadSources (app: FastifyInstance, { ranges = {} }: Options, registry: RangeRegistry): Promise<void> {
  const sources = Object.entries(ranges).filter((named): named is [string, RangeSource] => isSource(named[1]))
  if (sources.length === 0) return
  const stop = await optional.sources().startSources(sources, registry, app.log)
  app.addHook('onClose', async () => stop())
}

function decodeProxyProtocol (app: FastifyInstance, { proxyProtocol }: Options, registry: RangeRegistry): void {
  if (proxyProtocol === undefined) return
  const listener = new (optional.proxyProtocol().ProxyProtocolListener)(proxyProtocol, registry, app.log)
  listener.intercept(app.server)
  app.addHook('preClose', async () => listener.close())
}

export async function setUp (app: FastifyInstance, options: unknown): Promise<void> {
  validate(optionsSchema, options)
  if (app.hasRequestDecorator('clientIp')) {
    throw new ClientIpError('ALREADY_REGISTERED', 'options', 'request.clientIp exists already. Register the plugin once, on the root instance.')
  }
  const registry = new RangeRegistry(options)
  const resolver = new Resolver(compilePolicy(options, registry))
  const internalOnly = internalOnlyGuard(registry)
  const filter = options.filter === undefined ? null : compileGuard(options.filter, 'filter', registry)
  const routeGuards = new RouteGuards(filter, internalOnly, registry)
  const setup = { options, resolver, registry }

  decodeProxyProtocol(app, options, registry)
  const resolutionOf = decorateRequest(app, resolver, trackConnections(app.server, options.proxyProtocol !== undefined))
  overrideRequest(app, options.override, resolutionOf)
  app.decorate('internalOnly', createGuardHook(internalOnly, resolutionOf))
  app.decorate('ipGuard', (rules) => createGuardHook(compileGuard(rules, 'ipGuard', registry), resolutionOf))
  app.decorate('ipRanges', { set: (name, ranges) => registry.set(name, ranges) })

  app.addHook('onRoute', (route) => routeGuards.check(route))
  app.addHook('onRequest', createRequestHook(resolutionOf, routeGuards, new AdviceLog(setup, app.log), options.onUnresolved === 'reject'))

  const { echo = true, explain = false } = options
  if (echo !== false) registerEcho(app, echo === true ? {} : echo, resolutionOf)
  if (explain !== false) optional.explain().registerExplain(app, explain === true ? {} : explain, setup, internalOnly, resolutionOf)

  // Last, so that every other mistake is reported before anything reaches the network, and every list is checked against its uses.
  await loadSources(app, options, registry)
}
