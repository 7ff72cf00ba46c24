import type { GuardDescription } from '../lib/core/rules/describe'
import type { IpRanges } from '../lib/core/rules/ip-ranges'
import type { Refusal } from '../lib/core/rules/judge'

/**
 * One guard of a route, with its rules as written. An empty `allow` refuses everyone.
 * @example const isOnTrial = (guard: AuditedGuard) => guard.reportOnly
 */
export interface AuditedGuard extends GuardDescription {
  readonly from: 'filter' | 'flag' | 'hook'
}

/**
 * One route of `app.ipAudit.routes()`, with its guards in the order in which they run.
 * @example const isOpen = (route: AuditedRoute) => route.access !== 'allow-list'
 */
export interface AuditedRoute {
  readonly method: string
  readonly url: string
  /** `'unknown'` where the rules are hidden, or come from a function. Treat that as open. */
  readonly access: 'allow-list' | 'deny-list' | 'open' | 'unknown'
  readonly guards: AuditedGuard[]
}

/**
 * What the guards would do with a request.
 * @example const verdict: AuditVerdict = app.ipAudit.check({ ip: '192.0.2.9', url: '/admin' })
 */
export interface AuditVerdict {
  /** `null` where it cannot be known. */
  readonly admitted: boolean | null
  readonly reason: Refusal | 'malformed-flag' | null
  /** The item of `deny` that matched, as written. */
  readonly item: string | null
}

/**
 * `app.ipAudit`, which shows what is guarded. Each method throws until the application is ready.
 * @example const urlsOf = (audit: IpAudit) => audit.routes().map(({ url }) => url)
 */
export interface IpAudit {
  /** Every route that Fastify serves, with the guards that will run. */
  routes: () => AuditedRoute[]
  /**
   * Judges a client with this verified address, without a request. `method` is GET by default.
   * @example app.ipAudit.check({ ip: '198.51.100.7', url: '/admin' })
   */
  check: (question: { ip: string; method?: string | undefined; url: string }) => AuditVerdict
  /** The routes as a table for a terminal. */
  print: () => string
}

/** One rule that refuses an address. If `reason` is `null`, only a request could tell. */
export interface RefusingRule extends Pick<AuditVerdict, 'reason' | 'item'> {
  /** The rule, in words. */
  readonly rule: string
  readonly routes: readonly string[]
}

/** What the explain route shows, for an application that applies rules of its own. */
export interface ExplainAudit extends Pick<IpAudit, 'routes' | 'check'> {
  /** Answers a question that names no path. */
  refusals?: ((ip: string) => RefusingRule[]) | undefined
  /** The lists that the verdicts name, so that the route can show which range matched. */
  readonly ipRanges?: IpRanges | undefined
}
