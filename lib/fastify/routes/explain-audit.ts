// What the explain route takes from `app.ipAudit`, for a request that has the token.
import type {
  AuditedGuard,
  AuditedRoute,
  AuditVerdict,
  ExplainAudit,
  RefusingRule,
} from '../../../types/audit'
import type { Address } from '../../core/address/address'
import { coveringRange } from '../../core/lists/covering-range'
import { LIST_NAME } from '../../core/lists/items'
import { ClientIpError } from '../../core/options/errors'
import { RANGE_KEYS } from '../../core/options/schema'
import { clientOf } from '../../core/rules/client'
import { engineBehind } from '../../core/rules/ip-ranges'
import { firstItems } from '../audit/refusals'

export interface Question {
  readonly ip: string
  readonly method: string
  readonly url: string
}

/** What the page shows beside a refusal. The `audit` option may add the `note`. */
export interface Details extends Pick<AuditVerdict, 'reason' | 'item'> {
  /** The part of the list in `item` that covers the address. */
  readonly range?: string
  readonly note?: string
}

/** The question, with its verdict, with each rule that refuses, or with why it cannot be asked. */
export type Answer = Question &
  (
    | (AuditVerdict & Details)
    | { readonly refusals: ReadonlyArray<RefusingRule & Details> }
    | { readonly error: string }
  )

/** It is parsed here, since the application may have a query parser of its own. */
export function queryOf(url: string): URLSearchParams {
  const start = url.indexOf('?')
  return new URLSearchParams(start < 0 ? '' : url.slice(start))
}

function withRange<Refusal extends Details>(
  refusal: Refusal,
  ip: string,
  { ipRanges }: ExplainAudit,
): Refusal {
  const { item } = refusal
  const registry = engineBehind(ipRanges)?.registry
  if (registry === undefined || item === null || !LIST_NAME.test(item)) return refusal
  const range = coveringRange(registry.named(item, 'item'), clientOf(ip).verified as Address)
  return { ...refusal, range }
}

function answerOf(question: Question, audit: ExplainAudit): Answer {
  const { ip, url } = question
  if (url !== '' || audit.refusals === undefined) {
    return { ...question, ...withRange(audit.check(question), ip, audit) }
  }
  // This throws if the text is no address.
  audit.check({ ip, url: '/' })
  return { ...question, refusals: audit.refusals(ip).map((rule) => withRange(rule, ip, audit)) }
}

/** `null` if the query asks nothing. */
export function answerTo(query: URLSearchParams, audit: ExplainAudit): Answer | null {
  if (!query.has('ip') && !query.has('url')) return null
  const field = (name: string): string => query.get(name)?.trim() ?? ''
  const question = { ip: field('ip'), method: field('method') || 'GET', url: field('url') }
  try {
    return answerOf(question, audit)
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
      if (guard[key] !== undefined) short[key] = firstItems([guard[key]].flat(), maxItems)
    }
    return short
  }
  return { ...route, guards: route.guards.map(shorten) }
}
