// A tunnel can name every visitor as one private address. Guards refuse those visitors only until
// its header is believed, and nothing in a request tells them from a real internal client.
import type { Address } from '../address/address'
import { kindOf } from '../address/kind'
import { withCaveat } from '../advice-kinds'
import { headerText, KNOWN_CLIENT_HEADERS } from '../resolve/headers'
import { itemsFromRight } from '../resolve/list-items'
import { readerFor } from '../resolve/readers'
import type { Advice, Setup } from './advice'
import type { Trace } from './trace'

/**
 * The internal addresses that would become the client if their header were believed. Only a
 * header's first item can get in, since guards refuse a local address with items to its left.
 */
function internalClaims({ policy, registry }: Setup, { resolution, headers }: Trace): Address[] {
  const configured = policy.chains.flatMap(({ entries }) => entries.map(({ header }) => header))
  const internal = registry.list('internal').matcher
  return [...new Set([...KNOWN_CLIENT_HEADERS, ...configured])].flatMap((name) => {
    const items = [...itemsFromRight(readerFor(name), headerText(headers, name) ?? '', headers)]
    const first = items.at(-1)?.address ?? null
    if (first === null || resolution.verified?.equals(first) === true) return []
    return internal.has(first) ? [first] : []
  })
}

/** Adds a warning if following the advice could make this request internal. */
export function withTunnelWarning(advice: Advice, setup: Setup, walked: Trace): Advice {
  // This advice believes no further header.
  if (advice.code === 'lambda-adapter') return advice
  const claims = internalClaims(setup, walked)
  if (claims.length === 0) return advice
  const safeOption = claims.some((address) => kindOf(address) === 'loopback')
    ? 'It names loopback here, so behind a tunnel, change nothing.'
    : 'Behind a tunnel, also set internal: "loopback", or ranges that leave that address out.'
  const caveat =
    'Beware: this request names an internal address, so following this advice can make it ' +
    'internal. A tunnel may name every visitor so, and internal-only routes would then admit ' +
    `them all. ${safeOption}`
  return { ...advice, message: withCaveat(advice.message, caveat) }
}
