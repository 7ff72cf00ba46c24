import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import type { GeoLookup } from '../geo/lookup'
import type { ClientIpGeo } from '../geo/record'
import type { GuardToApply } from './rules'

/**
 * The item of `deny` that matches a client, as it was written. It looks in the same order as
 * `judge`, and ignores `except`, so ask it only about a client that was refused as `denied`.
 */
export function deniedItemOf(
  { rules: { deny }, denyingItemOf }: GuardToApply,
  client: Address,
  geo: GeoLookup | null,
): string | null {
  const itemAt = (place?: ClientIpGeo | null): string | null =>
    (place && deny?.places?.itemAt(place)) ?? null
  const own = denyingItemOf(client) ?? itemAt(geo?.own)
  const inside = embeddedIpv4(client)
  if (own !== null || inside === null) return own
  return denyingItemOf(inside) ?? itemAt(geo?.inside)
}
