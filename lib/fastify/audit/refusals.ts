// Every rule that refuses one client, for an operator who knows no path.
import type { AuditedGuard, RefusingRule } from '../../../types/audit'
import { RANGE_KEYS } from '../../core/options/schema'
import type { Client } from '../../core/rules/client'
import type { GuardView } from './names'
import type { SurveyedRoute } from './survey'

const MAX_ITEMS = 5
const HIDDEN = { rule: 'rules that only a request can show', reason: null, item: null }

/** A long list ends in a count of the items left out. */
export function firstItems(items: readonly string[], count: number): readonly string[] {
  if (items.length <= count) return items
  return [...items.slice(0, count), `and ${items.length - count} more`]
}

function wordsFor(guard: AuditedGuard): string {
  const rules = RANGE_KEYS.flatMap((key) => {
    const items = guard[key]
    return items === undefined
      ? []
      : `${key} ${firstItems(items, MAX_ITEMS).join(', ') || 'nobody'}`
  })
  return `${guard.from}: ${rules.join('; ')}`
}

function refusalBy(
  guard: GuardView | 'hidden',
  client: Client,
): Omit<RefusingRule, 'routes'> | null {
  if (guard === 'hidden') return HIDDEN
  const verdict = guard.refusalOf(client)
  return verdict && { rule: wordsFor(guard.describe()), reason: verdict.reason, item: verdict.item }
}

/** Fastify gives each GET route a twin for HEAD, which would only double the list. */
function withoutHeadTwins(routes: Set<string>): string[] {
  const isTwin = (route: string): boolean =>
    route.startsWith('HEAD ') && routes.has(route.replace('HEAD', 'GET'))
  return [...routes].filter((route) => !isTwin(route))
}

export function refusalsOf(routes: readonly SurveyedRoute[], client: Client): RefusingRule[] {
  const routesByRefusal = new Map<string, Set<string>>()
  for (const { method, url, guards } of routes) {
    for (const refusal of guards.flatMap((guard) => refusalBy(guard, client) ?? [])) {
      const key = JSON.stringify(refusal)
      routesByRefusal.set(key, (routesByRefusal.get(key) ?? new Set()).add(`${method} ${url}`))
    }
  }
  return [...routesByRefusal].map(([key, names]) => ({
    ...JSON.parse(key),
    routes: withoutHeadTwins(names),
  }))
}
