// What the explain route shows. `app.ipAudit` sees only the plugin's own guards, and would call the
// routes open that the service's lists and policies guard.
import type { FastifyInstance } from 'fastify'
import type { AuditedRoute, AuditVerdict, FastifyClientIpOptions } from 'fastify-client-ip'
import { withoutQuery } from '../http/paths'
import { asBrowsersSend } from './path-readings'
import {
  type CompiledPolicy,
  type Finding,
  GLOBAL,
  OWN_REASONS,
  type Policies,
  sourceOf,
} from './policies'

type Explain = Exclude<FastifyClientIpOptions['explain'], boolean | undefined>
type Audit = NonNullable<Explain['audit']>

const BY_PRECEDENCE = ['allow-list', 'unknown', 'deny-list', 'open'] as const
const CANNOT_KNOW: AuditVerdict = { admitted: null, reason: null, item: null }

/** The route, with a policy that applies before its own guards. */
function behind(
  { rules }: CompiledPolicy,
  from: 'filter' | 'hook',
  route: AuditedRoute,
): AuditedRoute {
  const { access, ...guard } = rules.describe()
  const strictest = BY_PRECEDENCE.find((each) => each === access || each === route.access)
  return { ...route, access: strictest ?? 'unknown', guards: [{ from, ...guard }, ...route.guards] }
}

function verdictOf(finding: Finding | null): AuditVerdict {
  if (finding === null || finding.reportOnly) return { admitted: true, reason: null, item: null }
  const { reason, item } = finding
  const isOwnReason = OWN_REASONS.some((own) => own === reason)
  const shown = isOwnReason ? 'not-allowed' : (reason as AuditVerdict['reason'])
  return { admitted: false, reason: shown, item, ...(finding.match && sourceOf(finding)) }
}

/**
 * Gives the `audit` of the plugin's `explain` option. Call it before any route is added. A gateway
 * passes its `rewriteUrl`, which gives `/` for the requests that go to the back end.
 */
export function auditWithPolicies(
  app: FastifyInstance,
  inForce: () => Policies,
  prefix: string,
  toGateway?: (request: { url: string; method: string }) => string,
): Audit {
  const policyPrefix = `${prefix}/check/`
  const isCheck = (path: string): boolean => `${path}/`.startsWith(policyPrefix)
  const routeOfPaths = toGateway === undefined ? `${prefix}/check` : '/'
  const exempt = new Set<string>()
  app.addHook('onRoute', ({ url, config }) => {
    if (config?.ipFilter === false && !isCheck(url)) exempt.add(url)
  })

  /** The route that applies `paths` gets a row for each entry. */
  function pathRowsOf(route: AuditedRoute): AuditedRoute[] {
    const { paths, named } = inForce()
    const rows = paths.rules.map(({ prefix, policy }) => {
      const url = toGateway === undefined ? `${route.url} for ${prefix}` : prefix
      return behind(named.get(policy) as CompiledPolicy, 'hook', { ...route, url })
    })
    return rows.some(({ url }) => url === '/') ? rows : [route, ...rows]
  }

  /** A row for each policy takes the place of `/check/*`, which refuses every other name. */
  function policyRowsOf(route: AuditedRoute): AuditedRoute[] {
    if (route.url !== `${policyPrefix}*`) return [route]
    return [...inForce().named].map(([name, policy]) =>
      behind(policy, 'hook', { ...route, url: policyPrefix + name }),
    )
  }

  function routes(): AuditedRoute[] {
    const { global } = inForce()
    return app.ipAudit.routes().flatMap((route) => {
      const rows = route.url === routeOfPaths ? pathRowsOf(route) : policyRowsOf(route)
      const isBehindGlobal = global.isSet && !exempt.has(route.url)
      return isBehindGlobal ? rows.map((row) => behind(global, 'filter', row)) : rows
    })
  }

  const check: Audit['check'] = (question) => {
    const verdict = app.ipAudit.check(question)
    const { ip, url, method = 'GET' } = question
    const path = withoutQuery(url)
    const policies = inForce()
    const underPaths = (): AuditVerdict =>
      verdictOf(policies.findingOf(ip, undefined, policies.paths.rulesFor(asBrowsersSend(path))))
    if (toGateway?.({ url, method: method.toUpperCase() }) === '/') {
      const atGateway = app.ipAudit.check({ ip, method, url: '/' })
      return atGateway.admitted === true ? underPaths() : atGateway
    }
    // In forward auth, the question is about the application, which may have a /metrics too.
    const checksPaths = toGateway === undefined && policies.paths.rules.length > 0
    if (checksPaths && !isCheck(path)) return underPaths()
    // The router reads such a path as another, and only it knows which.
    if (/[%#]/.test(path)) return CANNOT_KNOW
    if (verdict.admitted !== true || exempt.has(path)) return verdict

    const name = path.startsWith(policyPrefix) ? path.slice(policyPrefix.length) : undefined
    return verdictOf(policies.findingOf(ip, name))
  }

  /** Where a policy applies: under its prefixes, or else only where a proxy names it. */
  function placesOf(policy: string): string[] {
    if (policy === GLOBAL) return ['every path']
    const entries = inForce().paths.rules.filter((rule) => rule.policy === policy)
    return entries.length > 0 ? entries.map(({ prefix }) => prefix) : [policyPrefix + policy]
  }

  const refusals: Audit['refusals'] = (ip) =>
    inForce()
      .everyFindingOf(ip)
      .filter(({ reportOnly }) => !reportOnly)
      .map((finding) => {
        const { policy } = finding
        const { reason, item } = verdictOf(finding)
        const rule = policy === GLOBAL ? 'ECHOIP_ALLOW and ECHOIP_DENY' : `policy ${policy}`
        return { rule, policy, routes: placesOf(policy), reason, item }
      })

  return {
    routes,
    check,
    refusals,
    get ipRanges() {
      return inForce().ipRanges
    },
  }
}
