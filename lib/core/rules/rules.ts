// Turns rules that have been read into what `judge` takes.
import type { Address } from '../address/address'
import type { Databases } from '../geo/databases'
import { Places } from '../geo/places'
import { parseEntry } from '../lists/editable/entry'
import { checkSyntax, isPlace, LIST_NAME } from '../lists/items'
import type { Matcher } from '../lists/matcher'
import type { RangeRegistry } from '../lists/registry'
import { ClientIpError } from '../options/errors'
import { RANGE_KEYS } from '../options/schema'
import { ItemIndex } from './item-index'
import { emptyAllow, type ReadRules } from './read-rules'

/** What the items of rules can name. */
export interface RuleContext {
  readonly registry: RangeRegistry
  readonly databases: Databases | null
}

type Holder = Pick<Matcher, 'has'>

/** One of `allow`, `deny` and `except`. */
export interface Selection<Ranges = Holder> {
  readonly ranges: Ranges
  readonly places: Places | null
}

export interface Rules<Ranges = Holder> {
  readonly allow: Selection<Ranges> | null
  readonly deny: Selection<Ranges> | null
  readonly except: Selection<Ranges> | null
  readonly namesPlaces: boolean
}

export interface GuardToApply<Ranges = Holder> {
  readonly written: ReadRules
  readonly rules: Rules<Ranges>
  /** The name or range in `deny` that holds an address. */
  readonly denyingItemOf: (address: Address) => string | null
}

/** A guard with fixed rules, whose ranges the audit can inspect. */
export type Guard = GuardToApply<Matcher>

/** Parts the `country:` and `asn:` items from the ranges and names. */
function split(
  items: readonly string[],
  option: string,
): { ranges: string[]; places: Places | null } {
  const ranges: string[] = []
  const places: string[] = []
  for (const item of items) (isPlace(item) ? places : ranges).push(item)
  return { ranges, places: places.length === 0 ? null : new Places(places, option) }
}

/** The checks of items that need no named list or database. */
export function precheckItems(written: ReadRules, option: string): void {
  for (const key of RANGE_KEYS) {
    const path = `${option}.${key}`
    checkSyntax(split(written[key] ?? [], path).ranges, path)
  }
}

function checkAnswerable(places: Places, databases: Databases | null, option: string): void {
  const field = places.fields.find((each) => databases?.canAnswer(each) !== true)
  if (field === undefined) return
  const hint = `Give "geo" an .mmdb file of ${field === 'asn' ? 'networks' : 'countries'}.`
  const problem = `no database can answer its "${field}:" items.`
  throw new ClientIpError('MISSING_DATABASE', option, problem, hint)
}

/** Rules that are turned off are checked too, but need no database. */
function compileRules<Ranges>(
  written: ReadRules,
  option: string,
  databases: Databases | null,
  compileRanges: (items: string[], option: string) => Ranges,
): Rules<Ranges> {
  const [allow, deny, except] = RANGE_KEYS.map((key) => {
    const items = written[key]
    if (items === undefined) return null
    const path = `${option}.${key}`
    const { ranges, places } = split(items, path)
    if (places !== null && written.enabled) checkAnswerable(places, databases, path)
    return { ranges: compileRanges(ranges, path), places }
  })
  const namesPlaces = [allow, deny, except].some((selection) => selection?.places)
  return { allow, deny, except, namesPlaces }
}

export function selectsNobody(selection: Selection<Matcher> | null): boolean {
  return selection === null || (selection.places === null && selection.ranges.isEmpty)
}

/** For fixed rules, whose ranges are merged once. Gives `null` if they are turned off. */
export function compileGuard(
  written: ReadRules,
  option: string,
  { registry, databases }: RuleContext,
): Guard | null {
  const rules = compileRules(written, option, databases, (items, path) =>
    registry.compile(items, path),
  )
  if (!written.enabled) return null
  const { allow, deny, except } = rules
  if (allow !== null && selectsNobody(allow)) throw emptyAllow(option)
  if (deny !== null) {
    const denial = { deny: deny.ranges, except: except?.ranges ?? null }
    registry.lockouts.watch(rules, JSON.stringify([written.deny, written.except]), denial)
  }
  // Indexing thousands of ranges takes long, and must not wait for a stranger's request.
  const index = new ItemIndex(written.deny ?? [], option, registry)
  return { written, rules, denyingItemOf: (address) => index.itemHolding(address) }
}

/** For rules that judge one client. To try their items in turn costs less than to merge them. */
export function askedGuard(
  written: ReadRules,
  option: string,
  { registry, databases }: RuleContext,
): GuardToApply {
  function holderOf(item: string, path: string): Holder {
    if (LIST_NAME.test(item)) return registry.named(item, path)
    const range = parseEntry(item, path)
    registry.cutBlocks.check(item, path)
    return range
  }
  function inTurn(items: string[], path: string): Holder {
    const holders = items.map((item) => holderOf(item, path))
    return { has: (address) => holders.some((holder) => holder.has(address)) }
  }
  function denyingItemOf(address: Address): string | null {
    // Stryker disable next-line ConditionalExpression: an index of all items only costs more.
    const holds = (item: string): boolean => !isPlace(item) && holderOf(item, option).has(address)
    // Stryker disable next-line MethodExpression: the same.
    const holding = (written.deny as readonly string[]).filter(holds)
    return new ItemIndex(holding, option, registry).itemHolding(address)
  }
  return { written, rules: compileRules(written, option, databases, inTurn), denyingItemOf }
}
