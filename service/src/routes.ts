import { readFileSync } from 'node:fs'
import type { FastifyInstance } from 'fastify'
import type { Lifecycle } from './lifecycle'
import type { Metrics } from './metrics'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** `false` exempts the route from the rate limit. */
    rateLimit?: false
    /** A machine asks this route every few seconds, so its requests are not logged. */
    isProbe?: boolean
  }
}

export const EXEMPT = { config: { ipFilter: false, rateLimit: false } } as const
export const PROBE = { config: { ...EXEMPT.config, isProbe: true } } as const
const PREFLIGHT_HEADERS = {
  'access-control-allow-methods': 'GET, HEAD',
  'access-control-allow-headers': '*',
  'access-control-max-age': '86400',
}
const READ_ONLY_PATHS = ['/ip', '/healthz', '/livez', '/readyz', '/version', '/check']

/**
 * Returns the path and query. The router accepts a target such as `http://host/ip`, but the hooks
 * compare paths, so the scheme and host are taken off.
 */
export function pathOf({ url = '' }: { url?: string }): string {
  return url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/?]*\/?/i, '/')
}

export function withoutQuery(url: string): string {
  const mark = url.indexOf('?')
  return mark < 0 ? url : url.slice(0, mark)
}

/** Makes a test for the paths that the service answers itself, whatever the method. */
function readOnlyUnder(prefix: string, hasPolicyPaths = true): (path: string) => boolean {
  const paths = READ_ONLY_PATHS.map((path) => prefix + path)
  // Known policy or not: a back end's 200 at such a path would tell a proxy to admit.
  const policyPrefix = `${prefix}/check/`
  return (path) => paths.includes(path) || (hasPolicyPaths && path.startsWith(policyPrefix))
}

/**
 * Makes a `rewriteUrl` that sends every request to the gateway's route, `/`, unless the service
 * answers it itself. The router then never has to parse a back end's path.
 */
export function othersToGateway(
  ownPaths: ReadonlySet<string>,
  prefix: string,
  hasPolicyPaths: boolean,
): (request: { url?: string; method?: string }) => string {
  const isReadOnly = readOnlyUnder(prefix, hasPolicyPaths)
  return (request) => {
    const url = pathOf(request)
    const path = withoutQuery(url)
    if (isReadOnly(path)) return url
    if (request.method === 'TRACE') return url
    const isRead = request.method === 'GET' || request.method === 'HEAD'
    return isRead && ownPaths.has(path) ? url : '/'
  }
}

/**
 * Lets pages on any origin read these paths. Add it before the hooks that refuse, so that a page
 * can read a 403 or a 429 too.
 */
export function addCors(app: FastifyInstance, paths: string[]): void {
  app.addHook('onRequest', ({ method, url, headers }, reply, done) => {
    if (!paths.includes(withoutQuery(url))) return done()
    reply.header('access-control-allow-origin', '*')
    const isPreflight = method === 'OPTIONS' && 'access-control-request-method' in headers
    if (isPreflight) reply.code(204).headers(PREFLIGHT_HEADERS).send()
    else done()
  })
}

/** A hook rather than routes, so that it covers every method and no body is read. */
export function refuseOtherMethods(
  app: FastifyInstance,
  otherPaths: string[],
  prefix: string,
): void {
  const isReadOnly = readOnlyUnder(prefix)
  app.addHook('onRequest', ({ method, url }, reply, done) => {
    if (method === 'GET' || method === 'HEAD') return done()
    const path = withoutQuery(url)
    if (!isReadOnly(path) && !otherPaths.includes(path)) done()
    else reply.code(405).header('allow', 'GET, HEAD').send('method not allowed')
  })
}

export function addProbes(app: FastifyInstance, lifecycle: Lifecycle, prefix: string): void {
  const { version } = JSON.parse(
    readFileSync(require.resolve('fastify-client-ip/package.json'), 'utf8'),
  )
  app.get(`${prefix}/healthz`, PROBE, async () => 'ok')
  app.get(`${prefix}/livez`, PROBE, async () => 'ok')
  app.get(`${prefix}/readyz`, PROBE, async (_request, reply) =>
    lifecycle.state === 'ready' ? 'ok' : reply.code(503).send('not ready'),
  )
  app.get(
    `${prefix}/version`,
    EXEMPT,
    async () => `version: ${version}\nnode: ${process.version}\n`,
  )
}

export function addMetricsRoute(
  app: FastifyInstance,
  metrics: Metrics,
  allow: string,
  prefix = '',
): void {
  app.get(
    `${prefix}/metrics`,
    { ...PROBE, onRequest: app.ipGuard({ allow }) },
    async (_request, reply) => {
      reply.type(metrics.contentType)
      return metrics.scrape()
    },
  )
}
