// Features that most applications leave off are imported when asked for, and so get files of their
// own in the bundle.
import type { FastifyInstance } from 'fastify'
import { anonymizeIp } from '../core/address/subnet'
import { ClientIpError } from '../core/options/errors'
import { logAdvice } from '../core/advice/advice'
import { AdviceLog } from '../core/advice/advice-log'
import { dockerAdvice } from '../core/advice/docker'
import { adviceOnEnvironment, adviceOnOrder } from '../core/advice/start-up'
import type { RangeRegistry } from '../core/lists/registry'
import type { StartupDeadline } from '../core/lists/sources/startup-deadline'
import type { AddressForLog } from '../core/logger'
import { type Options, optionsSchema } from '../core/options/schema'
import { validate } from '../core/options/validate'
import { compilePolicy } from '../core/resolve/policy'
import type { GuardDescription } from '../core/rules/describe'
import { RuleEngine } from '../core/rules/engine'
import { ipRangesOf } from '../core/rules/ip-ranges'
import { Enforcer } from './guards/enforcer'
import { installGuards } from './guards/install'
import { RefusalLog } from './guards/refusal-log'
import { coverOtherListeners } from './listeners/install'
import { trackConnections } from './request/connections'
import { decorateRequest } from './request/decorators'
import { decorateClientIpOf } from './request/raw-client'
import { overrideRequest } from './request/override'
import { registerEcho } from './routes/echo'
import { mountOf } from './routes/mount'

/**
 * How long lists may take to load: a little less than Fastify's `pluginTimeout`, because Fastify's
 * own error would not name the slow list.
 */
function startupDeadlineOf(
  { initialConfig: { pluginTimeout = 0 } }: FastifyInstance,
  remedies: string,
): StartupDeadline | undefined {
  if (pluginTimeout === 0) return undefined
  return {
    milliseconds: Math.max(pluginTimeout * 0.8, pluginTimeout - 1000),
    problem:
      `it was still loading as Fastify's pluginTimeout of ${pluginTimeout} ms ran out. ` +
      `Raise that, or give the source ${remedies}.`,
  }
}

async function decodeProxyProtocol(
  app: FastifyInstance,
  { proxyProtocol }: Options,
  registry: RangeRegistry,
  forLog: AddressForLog,
): Promise<void> {
  if (proxyProtocol === undefined) return
  const { ProxyProtocolListener } = await import('./proxy-listener.js')
  const listener = new ProxyProtocolListener(proxyProtocol, registry, app.log, forLog)
  listener.intercept(app.server)
  app.addHook('preClose', async () => listener.close())
}

export async function setUp(app: FastifyInstance, options: unknown): Promise<void> {
  validate(optionsSchema, options)
  if (app.hasRequestDecorator('clientIp')) {
    throw new ClientIpError(
      'ALREADY_REGISTERED',
      'options',
      'request.clientIp exists already.',
      'Register the plugin once, on the root instance.',
    )
  }
  const engine = await RuleEngine.create(options, app.log)
  app.addHook('onClose', async () => engine.close())
  const { registry, containers } = engine
  const policy = {
    ...compilePolicy(options, registry),
    onUndeclaredProxy: () => containers?.lookUpSoon(),
  }
  const setup = {
    options,
    policy,
    registry,
    unproven: new Set(policy.chains[0].entries.map(({ index }) => index)),
  }
  for (const advice of adviceOnEnvironment(setup, process.env)) logAdvice(app.log, advice)
  const forLog: AddressForLog = options.anonymizeLogs === true ? anonymizeIp : (ip) => ip

  await decodeProxyProtocol(app, options, registry, forLog)
  const connectionOf = trackConnections(app.server, options.proxyProtocol !== undefined)
  const resolutionOf = decorateRequest(app, policy, connectionOf, engine, options.ipv6Subnet)
  overrideRequest(app, options.override, resolutionOf)
  if (options.rewriteHeaders === true) {
    const { rewriteHeaders } = await import('./request/rewrite-headers.js')
    rewriteHeaders(app, policy, resolutionOf)
  }
  app.decorate('ipRanges', ipRangesOf(engine))
  const refusals = new RefusalLog(app.log, forLog, options.ipv6Subnet)
  const enforcer = new Enforcer(options, engine, resolutionOf, refusals, app.log)
  const audit = installGuards(app, options, enforcer, new AdviceLog(setup, app.log))
  const rawResolutionOf = decorateClientIpOf(app, policy, connectionOf, engine, options.ipv6Subnet)
  await coverOtherListeners(app, options, enforcer, rawResolutionOf)

  app.addHook('onListen', async () => {
    const guards = (): GuardDescription[] => audit.routes().flatMap((route) => route.guards)
    const advice = dockerAdvice(setup, app.server.address(), guards)
    if (advice !== undefined) logAdvice(app.log, advice)
  })

  const { echo = true, explain = false } = options
  if (echo !== false) registerEcho(app, echo === true ? {} : echo, mountOf(options), resolutionOf)
  if (explain !== false) {
    const { registerExplain } = await import('./routes/explain.js')
    registerExplain(app, explain === true ? {} : explain, mountOf(options), setup, enforcer, audit)
  }

  // Lists load last. Every other mistake is then reported before anything reaches the network, and
  // each list can be checked against all the places that use it.
  await engine.start((remedies) => startupDeadlineOf(app, remedies))
  for (const advice of adviceOnOrder(setup)) logAdvice(app.log, advice)
}
