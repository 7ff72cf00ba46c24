// A flag that is misspelt or misplaced would leave its route open, and the compiler allows any key
// in a route's config. This finds the keys that seem to ask for a guard.
import { ClientIpError } from '../../core/options/errors'
import { propertiesOf } from '../../core/options/properties'
import { rulesSchema } from '../../core/options/schema'
import { editDistance } from '../../core/options/suggest'
import type { RuleEngine } from '../../core/rules/engine'
import { selectsNobody } from '../../core/rules/rules'
import { specOfHook } from './hook-spec'

export type Flag = 'internalOnly' | 'ipFilter'

export interface Lookalike {
  readonly key: string
  readonly flag: Flag
  /** False where the key may be the application's own. */
  readonly certain: boolean
}

export const FLAGS: readonly string[] = ['internalOnly', 'ipFilter']
const WORDS_FOR_INTERNAL = ['internal', 'isinternal', 'onlyinternal', 'internetonly']
// They are a slip away from "internalOnly", but are words that an application may well mean.
const OTHER_WORDS = ['intervalonly', 'intervalsonly', 'integralonly']

function hasShapeOfRules(value: unknown): value is object {
  return typeof value === 'object' && value !== null && ('allow' in value || 'deny' in value)
}

/** Tells our rules from an application's own `{ allow: ['name', 'email'] }`. */
function compiles(rules: object, engine: RuleEngine): boolean {
  try {
    const guard = engine.compileGuard(rules, '')
    return guard !== null && !(selectsNobody(guard.rules.allow) && selectsNobody(guard.rules.deny))
  } catch (error) {
    return error instanceof ClientIpError && error.code === 'FST_CLIENT_IP_MISSING_DATABASE'
  }
}

/** Two slips away are words such as `ipFile`, so there the value must fit the flag too. */
function isSlipFor(flag: string, letters: string, valueFits: boolean): boolean {
  // The first two letters must be right, which spares `idFilter` and `externalOnly`.
  if (!letters.startsWith(flag.slice(0, 2))) return false
  return editDistance(letters, flag) <= (valueFits ? 2 : 1)
}

function resemblance(
  key: string,
  value: unknown,
  engine: RuleEngine,
): Omit<Lookalike, 'key'> | undefined {
  const letters = key.toLowerCase().replace(/[-_]/g, '')
  const isRules = hasShapeOfRules(value)
  if (letters === 'ipguard') return { flag: 'ipFilter', certain: true }
  if ([value].flat().some(specOfHook)) return { flag: 'internalOnly', certain: true }
  if (WORDS_FOR_INTERNAL.includes(letters) && value === true) {
    return { flag: 'internalOnly', certain: false }
  }
  if (!OTHER_WORDS.includes(letters) && isSlipFor('internalonly', letters, Boolean(value))) {
    return { flag: 'internalOnly', certain: true }
  }
  if (isSlipFor('ipfilter', letters, isRules) || (isRules && isSlipFor('ipguard', letters, true))) {
    return { flag: 'ipFilter', certain: true }
  }

  if (!isRules) return undefined
  const isFilter = letters === 'filter'
  if (compiles(value, engine)) return { flag: 'ipFilter', certain: isFilter }
  const hasOnlyOurKeys = Object.keys(value).every((name) => name in rulesSchema.properties)
  return isFilter && hasOnlyOurKeys ? { flag: 'ipFilter', certain: false } : undefined
}

/** The keys of a route's config or options, other than `known`, that seem to ask for a guard. */
export function lookalikesIn(
  holder: object,
  known: readonly string[],
  engine: RuleEngine,
): Lookalike[] {
  return Object.entries(holder).flatMap(([key, value]) => {
    const found = known.includes(key) ? undefined : resemblance(key, value, engine)
    return found === undefined ? [] : [{ key, ...found }]
  })
}

/** Whether the flags, if they took effect, could refuse anyone. */
export function hasActiveFlag(flags: object): boolean {
  const { internalOnly = false, ipFilter = false } = propertiesOf(flags, FLAGS)
  if (internalOnly !== false) return true
  const { enabled, reportOnly } = propertiesOf(Object(ipFilter), ['enabled', 'reportOnly'])
  return ipFilter !== false && enabled !== false && reportOnly !== true
}

export function asksForGuard(config: object, engine: RuleEngine): boolean {
  return hasActiveFlag(config) || lookalikesIn(config, FLAGS, engine).some(({ certain }) => certain)
}
