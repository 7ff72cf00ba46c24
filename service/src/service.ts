import type { FastifyInstance } from 'fastify'
import clientIp from 'fastify-client-ip'
import { Access } from './access/access'
import { auditWithPolicies } from './access/audit'
import { addForwardAuth } from './access/forward-auth'
import { hasGlobalRules, loadPolicies } from './access/load-policies'
import type { Policies, PolicyDescription } from './access/policies'
import { Reloader } from './access/reload'
import type { Config } from './config/config'
import { geoOptions, pluginOptions } from './config/plugin-options'
import { Connections } from './connections/connections'
import { Lifecycle } from './connections/lifecycle'
import { listenOnPort, listenOnSocket } from './connections/listen'
import {
  addEchoRoutes,
  echoPaths,
  refuseLookUps,
  rootToEcho,
  showRefusal,
  SITE_PATHS,
} from './echo/routes'
import { refuseMalformed } from './gateway/malformed'
import { othersToGateway } from './gateway/rewrite-url'
import { addCors } from './http/cors'
import { refuseOtherMethods } from './http/own-paths'
import { registerRateLimit } from './rate-limit/rate-limit'
import { createServer } from './server'
import type { LogStream } from './telemetry/log-output'
import { Metrics } from './telemetry/metrics'
import { addRequestIdHeader } from './telemetry/request-id'
import { addMetricsRoute, addProbes } from './telemetry/routes'

export interface Service {
  readonly app: FastifyInstance
  readonly lifecycle: Lifecycle
  start(): Promise<void>
  /** Reads the config file, the lists and the certificate again. A mistake goes to the log. */
  reload(): Promise<void>
  describePolicies(): PolicyDescription
}

/**
 * A separate server for /metrics. Scrapers connect to it directly, so it has no TLS, no PROXY
 * protocol and no trusted proxy.
 */
async function buildMetricsServer(
  config: Config,
  metrics: Metrics,
  logStream?: LogStream,
): Promise<FastifyInstance> {
  const app = createServer({ ...config, TLS_CERT: undefined }, { logStream })
  const connections = new Connections(app.server, config)
  const needsGeo = /(?:country|asn):/i.test(config.METRICS_ALLOW)
  await app.register(clientIp, {
    echo: false,
    proxies: [],
    geo: needsGeo ? geoOptions(config) : undefined,
  })
  addMetricsRoute(app, metrics, config.METRICS_ALLOW)
  app.addHook('preClose', async () => connections.startClosing())
  return app
}

/** Puts the service together. The log goes to standard output, unless `logStream` is given. */
export async function buildService(config: Config, logStream?: LogStream): Promise<Service> {
  const options = pluginOptions(config)
  const isGateway = config.GATEWAY_TARGET !== undefined
  const hasGeo = options.geo !== undefined
  const prefix = config.PATH_PREFIX ?? ''
  // A gateway that has no policies leaves the paths under /check/ to its back end.
  const hasPolicyPaths = !isGateway || config.CONFIG !== undefined || prefix !== ''
  const ownPaths = new Set<string>()
  const toGateway = othersToGateway(ownPaths, prefix, hasPolicyPaths)
  const rewriteUrl = isGateway ? toGateway : rootToEcho
  const app = createServer(config, { rewriteUrl, logStream })
  app.addHook('onRoute', ({ url }) => void ownPaths.add(url))
  const connections = new Connections(app.server, config)
  const lifecycle = new Lifecycle(app, connections)
  if (config.MAX_CONNS > 0) app.server.maxConnections = config.MAX_CONNS

  const corsPaths = isGateway ? [`${prefix}/ip`] : ['/ip', ...echoPaths(hasGeo)]

  // Hooks run in this order.
  const metrics = new Metrics(app, connections)
  addRequestIdHeader(app)
  addCors(app, corsPaths)
  const rateLimit = await registerRateLimit(app, config, metrics, corsPaths)
  const inForce = (): Policies => reloader.policies
  const audit = auditWithPolicies(app, inForce, prefix, isGateway ? toGateway : undefined)
  const explain = options.explain && { ...options.explain, audit }
  await app.register(clientIp, { ...options, explain, onRefused: showRefusal })
  const reloader = new Reloader(app, config, await loadPolicies(config, app))
  metrics.watchPolicies(
    () => reloader.policies.lists(),
    () => reloader.hasFailed,
  )
  const access = new Access(app, inForce, metrics, showRefusal)
  // A reload can bring `paths`, so a gateway with a config file always has the hook.
  const mayHavePaths = isGateway && config.CONFIG !== undefined
  if (hasGlobalRules(config) || mayHavePaths) access.guardEveryRoute(isGateway, explain?.path)
  if (isGateway) refuseMalformed(app)
  refuseOtherMethods(app, isGateway ? [] : [...echoPaths(hasGeo), ...SITE_PATHS], prefix)
  refuseLookUps(app, corsPaths)

  if (!isGateway) addEchoRoutes(app, hasGeo)
  addProbes(app, lifecycle, prefix)
  addForwardAuth(app, access, { hasGeo, hasPolicyPaths, isGateway, prefix })
  const metricsServer =
    config.METRICS_PORT === undefined
      ? undefined
      : await buildMetricsServer(config, metrics, logStream)
  if (metricsServer === undefined) addMetricsRoute(app, metrics, config.METRICS_ALLOW, prefix)
  else app.addHook('onClose', async () => metricsServer.close())
  if (config.GATEWAY_TARGET !== undefined) {
    const { registerGateway } = await import('./gateway/gateway.js')
    registerGateway(app, new URL(config.GATEWAY_TARGET), config, metrics, access)
  }
  await app.ready()

  async function start(): Promise<void> {
    if (config.SOCKET === undefined) {
      const place = { host: config.HOST, port: config.PORT, reusePort: config.REUSE_PORT }
      await listenOnPort(app, place, { host: 'HOST', port: 'PORT' })
    } else {
      await listenOnSocket(app, config.SOCKET, config.SOCKET_MODE)
    }
    if (metricsServer !== undefined) {
      await listenOnPort(
        metricsServer,
        { host: config.METRICS_HOST ?? config.HOST, port: config.METRICS_PORT ?? 0 },
        { host: 'METRICS_HOST', port: 'METRICS_PORT' },
      )
    }
    await rateLimit.settled
    if (lifecycle.state === 'starting') lifecycle.state = 'ready'
    app.log.info(
      {
        address: app.server.address(),
        metricsAddress: metricsServer?.server.address(),
        policy: reloader.policies.describe(),
      },
      'ready',
    )
  }
  return {
    app,
    lifecycle,
    start,
    reload: () => reloader.reload(),
    describePolicies: () => reloader.policies.describe(),
  }
}
