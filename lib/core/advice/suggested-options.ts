import type { Options, ProxyEntryOptions } from '../options/schema'
import { itemsOf } from '../lists/items'
import { declaredProxies } from '../resolve/policy'

const MAX_SHOWN_RANGES = 20

/** A complete replacement for `proxies`, or for the shorthand and `pick`. */
export type SuggestedOptions = Pick<
  Options,
  'trust' | 'header' | 'hops' | 'required' | 'secret' | 'pick' | 'proxies'
>

/** Without unset fields, secrets and lists too long for a log line. */
function presentable<Entry extends Pick<Options, 'trust' | 'secret'>>(entry: Entry): Entry {
  const { trust, secret } = entry
  const isTooLong = trust !== undefined && itemsOf(trust).length > MAX_SHOWN_RANGES
  const shown = {
    ...entry,
    trust: isTooLong ? '<your ranges>' : trust,
    secret: secret === undefined ? undefined : { header: secret.header, value: '<your secret>' },
  }
  const setFields = Object.entries(shown).filter(([, value]) => value !== undefined)
  return Object.fromEntries(setFields) as Entry
}

export function asOptions(proxies: ProxyEntryOptions[]): SuggestedOptions {
  const shown = proxies.map(presentable)
  const [first] = shown
  const fitsShorthand = shown.length === 1 && first.preset === undefined && first.edge === undefined
  if (fitsShorthand) return first
  return {
    proxies: shown.map((entry) =>
      entry.preset !== undefined && Object.keys(entry).length === 1 ? entry.preset : entry,
    ),
  }
}

/**
 * The options with one more proxy, in front of the entry at `index`, or last. A preset that is
 * already declared moves there.
 */
export function withProxy(
  options: Options,
  added: ProxyEntryOptions,
  index: number | undefined,
): SuggestedOptions {
  const proxies = declaredProxies(options)
  const declared = proxies.find(
    (entry) => added.preset !== undefined && entry.preset === added.preset,
  )
  const others = (entries: ProxyEntryOptions[]): ProxyEntryOptions[] =>
    entries.filter((entry) => entry !== declared)
  const position = index ?? proxies.length
  return asOptions([
    ...others(proxies.slice(0, position)),
    declared ?? added,
    ...others(proxies.slice(position)),
  ])
}

export function withChange(
  options: Options,
  index: number,
  change: ProxyEntryOptions,
): SuggestedOptions {
  if (options.proxies !== undefined) {
    return asOptions(
      declaredProxies(options).map((entry, at) => (at === index ? { ...entry, ...change } : entry)),
    )
  }
  const { trust, header, hops, required, secret, pick } = options
  return presentable({ trust, header, hops, required, secret, pick, ...change })
}
