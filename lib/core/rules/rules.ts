import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import { isLocal } from '../address/kind'
import { ClientIpError } from '../options/errors'
import { rulesSchema, type ValidRules } from '../options/schema'
import type { Callback } from '../options/types'
import { validate, validateCallback } from '../options/validate'
import type { Matcher } from '../lists/matcher'
import { checkSyntax, itemsOf, type RangeRegistry } from '../lists/registry'
import type { Resolution } from '../resolve/resolution'

export type Refusal = 'unverified' | 'undeclared-proxy' | 'denied' | 'not-allowed'

export interface Rules {
  readonly allow: Matcher | null
  readonly deny: Matcher | null
  readonly except: Matcher | null
}

/** Rules, and what to do with those whom they refuse. */
export interface Guard extends Rules {
  readonly status: 404 | 403
  readonly reportOnly: boolean
  readonly onRefused: Callback | undefined
}

const RANGE_KEYS = ['allow', 'deny', 'except'] as const

function emptyAllow (option: string): ClientIpError {
  return new ClientIpError('EMPTY_ALLOW', `${option}.allow`, 'the list is empty, which could mean everyone or nobody.', 'Name some ranges, write "any", or set enabled: false.')
}

/** Refuses rules that would admit more than they seem to. */
export function checkMeaning (rules: ValidRules, option: string): void {
  if (rules.except !== undefined && !('deny' in rules)) {
    throw new ClientIpError('CONFLICTING_OPTIONS', `${option}.except`, 'it exempts ranges from "deny", and there is none.', 'To take ranges out of "allow", put them in "deny".')
  }
  if (rules.allow === undefined && rules.deny === undefined) {
    throw new ClientIpError('INVALID_OPTION', option, 'the rules name no ranges.', 'Give "allow" or "deny", or set enabled: false.')
  }
}

function validateGuard (rules: unknown, option: string): asserts rules is ValidRules {
  validate(rulesSchema, rules, option)
  validateCallback(rules.onRefused, `${option}.onRefused`)
  if (rules.enabled === false) return
  // `allow: process.env.UNSET` must not quietly mean everyone.
  if ('allow' in rules && itemsOf(rules.allow ?? []).length === 0) throw emptyAllow(option)
  checkMeaning(rules, option)
}

/** Every check that needs no named list. */
export function precheckGuard (rules: unknown, option: string): void {
  validateGuard(rules, option)
  for (const key of RANGE_KEYS) checkSyntax(rules[key] ?? [], `${option}.${key}`)
}

export function compileRules (rules: ValidRules, option: string, registry: RangeRegistry): Rules {
  const [allow, deny, except] = RANGE_KEYS.map((key) => rules[key] === undefined ? null : registry.compile(rules[key], `${option}.${key}`))
  return { allow, deny, except }
}

/** Gives `null` for rules that are turned off. */
export function compileGuard (rules: unknown, option: string, registry: RangeRegistry): Guard | null {
  validateGuard(rules, option)
  const { allow, deny, except } = compileRules(rules, option, registry)
  if (rules.enabled === false) return null
  if (allow?.isEmpty === true) throw emptyAllow(option)
  if (deny !== null) registry.lockouts.watch(JSON.stringify([rules.deny, rules.except]), { deny, except })
  return { allow, deny, except, status: rules.status ?? 404, reportOnly: rules.reportOnly ?? false, onRefused: rules.onRefused }
}

/** A tunnel must be no way round a ban. It earns no admission, since anyone can make up such an address. */
function isDenied (deny: Matcher, client: Address): boolean {
  if (deny.has(client)) return true
  const inside = embeddedIpv4(client)
  return inside !== null && deny.has(inside)
}

/** Why the rules refuse the request, or `null` if they admit it. */
export function judge ({ allow, deny, except }: Rules, { verified: client, relayed }: Resolution): Refusal | null {
  if (client === null) return 'unverified'
  if (relayed !== false && isLocal(client)) return 'undeclared-proxy'
  if (deny !== null && isDenied(deny, client) && except?.has(client) !== true) return 'denied'
  return allow === null || allow.has(client) ? null : 'not-allowed'
}
