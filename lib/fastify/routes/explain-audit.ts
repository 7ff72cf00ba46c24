// What the explain route takes from `app.ipAudit`, for a request that has the token.
import type { AuditedGuard, AuditedRoute, AuditVerdict, IpAudit } from '../../../types/audit'
import { ClientIpError } from '../../core/options/errors'
import { RANGE_KEYS } from '../../core/options/schema'

export type ShownAudit = Pick<IpAudit, 'routes' | 'check'>

/** The `audit` option may add fields to a verdict. The page shows this one beside a refusal. */
type ShownVerdict = AuditVerdict & { readonly note?: string }

export interface Question {
  readonly ip: string
  readonly method: string
  readonly url: string
}

/** The question, with its verdict or with why it cannot be asked. */
export type Answer = Question & (ShownVerdict | { readonly error: string })

/** It is parsed here, since the application may have a query parser of its own. */
export function queryOf(url: string): URLSearchParams {
  const start = url.indexOf('?')
  return new URLSearchParams(start < 0 ? '' : url.slice(start))
}

/** `null` if the query asks nothing. */
export function answerTo(query: URLSearchParams, audit: ShownAudit): Answer | null {
  if (!query.has('ip') && !query.has('url')) return null
  const field = (name: string): string => query.get(name)?.trim() ?? ''
  const question = { ip: field('ip'), method: field('method') || 'GET', url: field('url') }
  try {
    return { ...question, ...audit.check(question) }
  } catch (error) {
    if (!(error instanceof ClientIpError)) throw error
    return { ...question, error: error.problem }
  }
}

/** Every route repeats `filter`, so a long rule ends in a count of the items left out. */
export function withShortRules(route: AuditedRoute, maxItems: number): AuditedRoute {
  function shorten(guard: AuditedGuard): AuditedGuard {
    const short = { ...guard }
    for (const key of RANGE_KEYS) {
      const items = [guard[key] ?? []].flat()
      if (items.length <= maxItems) continue
      short[key] = [...items.slice(0, maxItems), `and ${items.length - maxItems} more`]
    }
    return short
  }
  return { ...route, guards: route.guards.map(shorten) }
}
