import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import { isLocal } from '../address/kind'
import type { Databases } from '../geo/databases'
import { Places } from '../geo/places'
import type { GeoLookup } from '../geo/lookup'
import { ClientIpError } from '../options/errors'
import { rulesSchema, type ValidRules } from '../options/schema'
import type { Callback, Ranges } from '../options/types'
import { validate, validateCallback } from '../options/validate'
import type { Matcher } from '../lists/matcher'
import { checkSyntax, isPlace, itemsOf, type RangeRegistry } from '../lists/registry'
import type { Resolution } from '../resolve/resolution'

export type Refusal = 'unverified' | 'undeclared-proxy' | 'denied' | 'not-allowed' | 'lookup-failed'

/** What the items of rules can name. */
export interface RuleContext {
  readonly registry: RangeRegistry
  readonly databases: Databases | null
}

/** The items of one rule. */
interface Selection {
  readonly ranges: Matcher
  readonly places: Places | null
}

export interface Rules {
  readonly allow: Selection | null
  readonly deny: Selection | null
  readonly except: Selection | null
  readonly namesPlaces: boolean
}

/** Rules, and what to do with those whom they refuse. */
export interface Guard extends Rules {
  readonly status: 404 | 403
  readonly reportOnly: boolean
  readonly onRefused: Callback | undefined
}

const RANGE_KEYS = ['allow', 'deny', 'except'] as const

function emptyAllow(option: string): ClientIpError {
  return new ClientIpError(
    'EMPTY_ALLOW',
    `${option}.allow`,
    'the list is empty, which could mean everyone or nobody.',
    'Name some ranges, write "any", or set enabled: false.',
  )
}

/** Refuses rules that would admit more than they seem to. */
export function checkMeaning(rules: ValidRules, option: string): void {
  if (rules.except !== undefined && !('deny' in rules)) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.except`,
      'it exempts ranges from "deny", and there is none.',
      'To take ranges out of "allow", put them in "deny".',
    )
  }
  if (rules.allow === undefined && rules.deny === undefined) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      'the rules name no ranges.',
      'Give "allow" or "deny", or set enabled: false.',
    )
  }
}

function validateGuard(rules: unknown, option: string): asserts rules is ValidRules {
  validate(rulesSchema, rules, option)
  validateCallback(rules.onRefused, `${option}.onRefused`)
  if (rules.enabled === false) return
  // `allow: process.env.UNSET` must not quietly mean everyone.
  if ('allow' in rules && itemsOf(rules.allow ?? []).length === 0) throw emptyAllow(option)
  checkMeaning(rules, option)
}

function splitItems(ranges: Ranges, option: string): { items: string[]; places: Places | null } {
  const items = itemsOf(ranges)
  return items.some(isPlace)
    ? {
        items: items.filter((item) => !isPlace(item)),
        places: new Places(items.filter(isPlace), option),
      }
    : { items, places: null }
}

/** Every check that needs no named list or database. */
export function precheckGuard(rules: unknown, option: string): void {
  validateGuard(rules, option)
  for (const key of RANGE_KEYS)
    checkSyntax(splitItems(rules[key] ?? [], `${option}.${key}`).items, `${option}.${key}`)
}

function compileSelection(
  ranges: Ranges,
  option: string,
  { registry, databases }: RuleContext,
  isEnabled: boolean,
): Selection {
  const { items, places } = splitItems(ranges, option)
  const unanswered = isEnabled
    ? places?.fields.find((field) => databases?.canAnswer(field) !== true)
    : undefined
  if (unanswered !== undefined) {
    throw new ClientIpError(
      'MISSING_DATABASE',
      option,
      `no database can answer its "${unanswered}:" items.`,
      `Give "geo" an .mmdb file of ${unanswered === 'asn' ? 'networks' : 'countries'}.`,
    )
  }
  return { ranges: registry.compile(items, option), places }
}

export function compileRules(
  rules: ValidRules,
  option: string,
  ruleContext: RuleContext,
  isEnabled = true,
): Rules {
  const selections = RANGE_KEYS.map((key) =>
    rules[key] === undefined
      ? null
      : compileSelection(rules[key], `${option}.${key}`, ruleContext, isEnabled),
  )
  const [allow, deny, except] = selections
  return { allow, deny, except, namesPlaces: selections.some((selection) => selection?.places) }
}

export function selectsNobody(selection: Selection | null): boolean {
  return selection === null || (selection.places === null && selection.ranges.isEmpty)
}

/** Gives `null` for rules that are turned off. */
export function compileGuard(
  rules: unknown,
  option: string,
  ruleContext: RuleContext,
): Guard | null {
  validateGuard(rules, option)
  const { allow, deny, except, namesPlaces } = compileRules(
    rules,
    option,
    ruleContext,
    rules.enabled !== false,
  )
  if (rules.enabled === false) return null
  if (allow !== null && selectsNobody(allow)) throw emptyAllow(option)
  if (deny !== null)
    ruleContext.registry.lockouts.watch(JSON.stringify([rules.deny, rules.except]), {
      deny: deny.ranges,
      except: except?.ranges ?? null,
    })
  return {
    allow,
    deny,
    except,
    namesPlaces,
    status: rules.status ?? 404,
    reportOnly: rules.reportOnly ?? false,
    onRefused: rules.onRefused,
  }
}

/** `null` if it depends on a look-up that failed. The ranges come first, since they often spare the look-up. */
function selects(
  { ranges, places }: Selection,
  address: Address,
  geoLookup: GeoLookup | null,
  which: 'own' | 'inside',
): boolean | null {
  if (ranges.has(address)) return true
  if (places === null) return false
  const geo = geoLookup && (which === 'own' ? geoLookup.own : geoLookup.inside)
  return geo && places.has(geo)
}

/** A tunnel has no country of its own, and must not get in as `country:unknown`. */
function admits(
  selection: Selection,
  client: Address,
  geoLookup: GeoLookup | null,
): boolean | null {
  return selection.places !== null && embeddedIpv4(client) !== null
    ? selection.ranges.has(client)
    : selects(selection, client, geoLookup, 'own')
}

/** A tunnel must be no way round a ban. It earns no admission, since anyone can make up such an address. */
function isDenied(deny: Selection, client: Address, geoLookup: GeoLookup | null): boolean | null {
  const denied = selects(deny, client, geoLookup, 'own')
  const inside = denied === false ? embeddedIpv4(client) : null
  return inside === null ? denied : selects(deny, inside, geoLookup, 'inside')
}

/** Why the rules refuse the request, or `null` if they admit it. Rules that name places need `geoLookup`. */
export function judge(
  { allow, deny, except }: Rules,
  { verified: client, relayed }: Resolution,
  geoLookup: GeoLookup | null = null,
): Refusal | null {
  if (client === null) return 'unverified'
  if (relayed !== false && isLocal(client)) return 'undeclared-proxy'
  const denied = deny !== null && isDenied(deny, client, geoLookup)
  if (denied !== false && (except === null || admits(except, client, geoLookup) !== true))
    return denied === null ? 'lookup-failed' : 'denied'
  const allowed = allow === null || admits(allow, client, geoLookup)
  return allowed === true ? null : allowed === null ? 'lookup-failed' : 'not-allowed'
}
