import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import { formatSpan } from '../address/format-span'
import { spanReaching, valueOfAddress } from '../address/spans'
import type { Matcher } from './matcher'

function rangeHolding(matcher: Matcher, address: Address): string | undefined {
  const entries = matcher.entrySets().find((set) => set.has(address))
  if (entries !== undefined) return entries.entryHolding(address)?.text
  const ranges = matcher.sets().find((set) => set.has(address))
  const span = ranges && spanReaching(ranges, address.family, valueOfAddress(address))
  return span ? formatSpan(span, address.family) : undefined
}

/**
 * The range by which a list in `deny` matches an address, for people. An entry is given as `remove`
 * takes it. Fixed ranges that touch have been merged, and so come as one.
 */
export function coveringRange(matcher: Matcher, address: Address): string | undefined {
  const inside = embeddedIpv4(address)
  return rangeHolding(matcher, address) ?? (inside ? rangeHolding(matcher, inside) : undefined)
}
