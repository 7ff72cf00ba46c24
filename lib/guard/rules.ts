import { isLocal } from '../address/kind'
import { ClientIpError } from '../errors'
import { rulesSchema } from '../options/schema'
import { validate } from '../options/validate'
import type { Matcher } from '../ranges/matcher'
import type { RangeRegistry } from '../ranges/registry'
import type { Resolution } from '../resolve/resolver'

export type Refusal = 'unverified' | 'undeclared-proxy' | 'denied' | 'not-allowed'

export interface Guard {
  readonly allow: Matcher | null
  readonly deny: Matcher | null
  readonly status: 404 | 403
  readonly reportOnly: boolean
}

export function internalOnlyGuard (registry: RangeRegistry): Guard {
  return { allow: registry.compile('internal', 'internal'), deny: null, status: 404, reportOnly: false }
}

/** Gives `null` for rules that are turned off. */
export function compileGuard (rules: unknown, option: string, registry: RangeRegistry): Guard | null {
  validate(rulesSchema, rules, option)
  const allow = rules.allow === undefined ? null : registry.compile(rules.allow, `${option}.allow`)
  const deny = rules.deny === undefined ? null : registry.compile(rules.deny, `${option}.deny`)
  if (rules.enabled === false) return null
  // `allow: process.env.UNSET` must not quietly mean everyone.
  if (allow === null ? 'allow' in rules : allow.isEmpty) {
    throw new ClientIpError('EMPTY_ALLOW', `${option}.allow`, 'the list is empty, which could mean everyone or nobody. Name some ranges, write "any", or set enabled: false.')
  }
  if (allow === null && deny === null) {
    throw new ClientIpError('INVALID_OPTION', option, 'the rules name no ranges. Give "allow" or "deny", or set enabled: false.')
  }
  return { allow, deny, status: rules.status ?? 404, reportOnly: rules.reportOnly ?? false }
}

/** Why the guard refuses the request, or `null` if it admits it. */
export function judge ({ allow, deny }: Guard, { verified: client, relayed }: Resolution): Refusal | null {
  if (client === null) return 'unverified'
  if (relayed && isLocal(client)) return 'undeclared-proxy'
  if (deny !== null && deny.has(client)) return 'denied'
  return allow === null || allow.has(client) ? null : 'not-allowed'
}
