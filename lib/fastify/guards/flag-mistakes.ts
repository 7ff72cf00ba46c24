// A flag that is misspelt or misplaced would leave its route open, and the compiler allows any key in a config.
import { ClientIpError } from '../../core/options/errors'
import { rulesSchema } from '../../core/options/schema'
import { editDistance } from '../../core/options/suggest'
import { guardOfHook } from './hooks'
import { compileGuard, selectsNobody, type RuleContext } from '../../core/rules/rules'

export type Flag = 'internalOnly' | 'ipFilter'

export interface Lookalike {
  readonly key: string
  readonly flag: Flag
  /** False where the key may be the application's own. */
  readonly certain: boolean
}

export const FLAGS: readonly string[] = ['internalOnly', 'ipFilter']
const WORDS_FOR_INTERNAL = ['internal', 'isinternal', 'onlyinternal']

function hasShapeOfRules(value: unknown): value is object {
  return typeof value === 'object' && value !== null && ('allow' in value || 'deny' in value)
}

/** Tells our rules from an application's own `{ allow: ['name', 'email'] }`. */
function compiles(rules: object, ruleContext: RuleContext): boolean {
  try {
    const guard = compileGuard(rules, '', ruleContext)
    return guard !== null && !(selectsNobody(guard.allow) && selectsNobody(guard.deny))
  } catch (error) {
    return error instanceof ClientIpError && error.code === 'FST_CLIENT_IP_MISSING_DATABASE'
  }
}

function resemblance(
  key: string,
  value: unknown,
  ruleContext: RuleContext,
): Omit<Lookalike, 'key'> | undefined {
  const letters = key.toLowerCase().replace(/[-_]/g, '')
  // Two slips away are words such as `ipFile`, so there the value must fit too. The first letters spare `idFilter`.
  const isNear = (flag: string, valueFits: boolean): boolean =>
    letters.startsWith(flag.slice(0, 2)) && editDistance(letters, flag) <= (valueFits ? 2 : 1)
  if (isNear('internalonly', Boolean(value)) || [value].flat().some(guardOfHook))
    return { flag: letters === 'ipguard' ? 'ipFilter' : 'internalOnly', certain: true }
  if (
    isNear('ipfilter', hasShapeOfRules(value)) ||
    letters === 'ipguard' ||
    (hasShapeOfRules(value) && isNear('ipguard', true))
  )
    return { flag: 'ipFilter', certain: true }
  if (WORDS_FOR_INTERNAL.includes(letters) && value === true)
    return { flag: 'internalOnly', certain: false }
  if (!hasShapeOfRules(value)) return undefined
  if (compiles(value, ruleContext)) return { flag: 'ipFilter', certain: letters === 'filter' }
  return letters === 'filter' && Object.keys(value).every((name) => name in rulesSchema.properties)
    ? { flag: 'ipFilter', certain: false }
    : undefined
}

/** The keys of a route's config or options, other than `known`, that seem to ask for a guard. */
export function lookalikesIn(
  holder: object,
  known: readonly string[],
  ruleContext: RuleContext,
): Lookalike[] {
  return Object.entries(holder).flatMap(([key, value]) => {
    const found = known.includes(key) ? undefined : resemblance(key, value, ruleContext)
    return found === undefined ? [] : [{ key, ...found }]
  })
}

/** Whether the flags, if they took effect, could refuse anyone. */
export function hasActiveFlag({
  internalOnly = false,
  ipFilter = false,
}: {
  internalOnly?: unknown
  ipFilter?: unknown
}): boolean {
  const { enabled, reportOnly } = Object(ipFilter)
  return internalOnly !== false || (ipFilter !== false && enabled !== false && reportOnly !== true)
}

export function asksForGuard(config: object, ruleContext: RuleContext): boolean {
  return (
    hasActiveFlag(config) || lookalikesIn(config, FLAGS, ruleContext).some(({ certain }) => certain)
  )
}
