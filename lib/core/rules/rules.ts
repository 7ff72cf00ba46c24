// Checks `allow`, `deny` and `except` as they were written, and compiles them.
import type { Databases } from '../geo/databases'
import { Places } from '../geo/places'
import { ClientIpError } from '../options/errors'
import { rulesSchema, type ValidRules } from '../options/schema'
import type { Callback, Ranges } from '../options/types'
import { validate, validateCallback } from '../options/validate'
import type { Matcher } from '../lists/matcher'
import { checkSyntax, isPlace, itemsOf, type RangeRegistry } from '../lists/registry'
import { ItemIndex } from './item-index'

/** What the items of rules can name. */
export interface RuleContext {
  readonly registry: RangeRegistry
  readonly databases: Databases | null
}

/** The items of one rule. */
export interface Selection {
  readonly ranges: Matcher
  readonly places: Places | null
  /** Tells the items apart. It is built on first use, since only a guard's `deny` needs it. */
  index(): ItemIndex
}

export interface Rules {
  readonly allow: Selection | null
  readonly deny: Selection | null
  readonly except: Selection | null
  readonly namesPlaces: boolean
}

export interface WrittenRules {
  readonly allow?: Ranges
  readonly deny?: Ranges
  readonly except?: Ranges
}

/** Rules, and what to do with those whom they refuse. */
export interface Guard extends Rules {
  /** A frozen copy of the rules as they were written, without the absent keys. */
  readonly written: WrittenRules
  readonly status: 404 | 403
  readonly reportOnly: boolean
  readonly onRefused: Callback | undefined
}

export const RANGE_KEYS = ['allow', 'deny', 'except'] as const

function emptyAllow(option: string): ClientIpError {
  return new ClientIpError(
    'EMPTY_ALLOW',
    `${option}.allow`,
    'the list is empty, which could mean everyone or nobody.',
    'Is a variable unset? Name some ranges. To admit everyone, write "any" or set enabled: false.',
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

/** Parts the `country:` and `asn:` items from the ranges and names. */
function splitItems(ranges: Ranges, option: string): { items: string[]; places: Places | null } {
  const items = itemsOf(ranges)
  if (!items.some(isPlace)) return { items, places: null }
  const places = new Places(items.filter(isPlace), option)
  return { items: items.filter((item) => !isPlace(item)), places }
}

/** Every check that needs no named list or database. */
export function precheckGuard(rules: unknown, option: string): void {
  validateGuard(rules, option)
  for (const key of RANGE_KEYS) {
    const { items } = splitItems(rules[key] ?? [], `${option}.${key}`)
    checkSyntax(items, `${option}.${key}`)
  }
}

function checkAnswerable(places: Places, databases: Databases | null, option: string): void {
  const field = places.fields.find((each) => databases?.canAnswer(each) !== true)
  if (field === undefined) return
  const hint = `Give "geo" an .mmdb file of ${field === 'asn' ? 'networks' : 'countries'}.`
  const problem = `no database can answer its "${field}:" items.`
  throw new ClientIpError('MISSING_DATABASE', option, problem, hint)
}

function lazyIndex(ranges: Ranges, option: string, registry: RangeRegistry): () => ItemIndex {
  const copy = frozenCopyOf(ranges)
  let index: ItemIndex | undefined
  return () => {
    index ??= new ItemIndex(itemsOf(copy), option, registry)
    return index
  }
}

/** The application may change an array after it has passed it. */
function frozenCopyOf(ranges: Ranges): Ranges {
  return typeof ranges === 'string' ? ranges : Object.freeze([...ranges])
}

function writtenRulesOf(rules: ValidRules): WrittenRules {
  const entries = RANGE_KEYS.flatMap((key) => {
    const ranges = rules[key]
    return ranges === undefined ? [] : [[key, frozenCopyOf(ranges)]]
  })
  return Object.freeze(Object.fromEntries(entries))
}

/** Rules that are turned off are checked too, but need no database. */
export function compileRules(
  rules: ValidRules,
  option: string,
  { registry, databases }: RuleContext,
  isEnabled = true,
): Rules {
  const [allow, deny, except] = RANGE_KEYS.map((key): Selection | null => {
    const ranges = rules[key]
    if (ranges === undefined) return null
    const { items, places } = splitItems(ranges, `${option}.${key}`)
    if (places !== null && isEnabled) checkAnswerable(places, databases, `${option}.${key}`)
    const index = lazyIndex(ranges, `${option}.${key}`, registry)
    return { ranges: registry.compile(items, `${option}.${key}`), places, index }
  })
  const namesPlaces = [allow, deny, except].some((selection) => selection?.places)
  return { allow, deny, except, namesPlaces }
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
  const isEnabled = rules.enabled !== false
  const { allow, deny, except, namesPlaces } = compileRules(rules, option, ruleContext, isEnabled)
  if (!isEnabled) return null
  if (allow !== null && selectsNobody(allow)) throw emptyAllow(option)
  if (deny !== null) {
    // Indexing thousands of ranges takes long, and must not wait for a stranger's request.
    deny.index()
    const denial = { deny: deny.ranges, except: except?.ranges ?? null }
    ruleContext.registry.lockouts.watch(JSON.stringify([rules.deny, rules.except]), denial)
  }
  const { status = 404, reportOnly = false, onRefused } = rules
  const written = writtenRulesOf(rules)
  return { allow, deny, except, namesPlaces, written, status, reportOnly, onRefused }
}
