// Whether compiled rules admit a client.
import type { Address } from '../address/address'
import { embeddedIpv4 } from '../address/embedded'
import { isLocal } from '../address/kind'
import type { GeoLookup } from '../geo/lookup'
import type { Places } from '../geo/places'
import type { ClientIpGeo } from '../geo/record'
import type { Client } from './client'
import type { Rules, Selection } from './rules'

export type Refusal = 'unverified' | 'undeclared-proxy' | 'denied' | 'not-allowed' | 'lookup-failed'

type Match = 'match' | 'no-match' | 'lookup-failed'

function matchPlace(places: Places, geo: ClientIpGeo | null | undefined): Match {
  // Stryker disable next-line StringLiteral: `judge` takes any other word for a failure too.
  if (geo === null || geo === undefined) return 'lookup-failed'
  return places.has(geo) ? 'match' : 'no-match'
}

/** For `allow` and `except`. The ranges come first, since they often spare the look-up. */
function matchToAdmit(
  { ranges, places }: Selection,
  client: Address,
  geo: GeoLookup | null,
): Match {
  if (ranges.has(client)) return 'match'
  // A tunnel's address has no country of its own, and must not get in as `country:unknown`.
  if (places === null || embeddedIpv4(client) !== null) return 'no-match'
  return matchPlace(places, geo?.own)
}

/**
 * For `deny`, which also looks at the IPv4 address inside a tunnel's, so that a tunnel is no way
 * round a ban. That address never earns admission, since anyone can make one up.
 */
function matchToDeny({ ranges, places }: Selection, client: Address, geo: GeoLookup | null): Match {
  if (ranges.has(client)) return 'match'
  const ownPlace = places === null ? 'no-match' : matchPlace(places, geo?.own)
  if (ownPlace !== 'no-match') return ownPlace

  const inside = embeddedIpv4(client)
  if (inside === null) return 'no-match'
  if (ranges.has(inside)) return 'match'
  // Stryker disable next-line OptionalChaining: without `geo`, `ownPlace` has failed already.
  return places === null ? 'no-match' : matchPlace(places, geo?.inside)
}

/** Why all rules refuse a client, whatever they say, or `null` if its address can be judged. */
export function doubtAbout({ verified, relayed }: Client): Refusal | null {
  if (verified === null) return 'unverified'
  return relayed !== false && isLocal(verified) ? 'undeclared-proxy' : null
}

/** Why the rules refuse a request, or `null` if they admit it. Places need `geo`. */
export function judge(
  { allow, deny, except }: Rules,
  found: Client,
  geo: GeoLookup | null = null,
): Refusal | null {
  const doubt = doubtAbout(found)
  if (doubt !== null) return doubt
  const client = found.verified as Address

  const denial = deny === null ? 'no-match' : matchToDeny(deny, client, geo)
  if (denial !== 'no-match') {
    const isExempt = except !== null && matchToAdmit(except, client, geo) === 'match'
    if (!isExempt) return denial === 'match' ? 'denied' : 'lookup-failed'
  }

  const admission = allow === null ? 'match' : matchToAdmit(allow, client, geo)
  if (admission === 'match') return null
  return admission === 'no-match' ? 'not-allowed' : 'lookup-failed'
}
