import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { type AddressKind, addressKind, kindOf } from '../address/kind'
import { type Connection, peerIpOf } from './connection'
import { endOfItem } from './list-items'
import { protocolOf } from './origin'
import type { Policy } from './policy'
import { isRelayed } from './relayed'
import type { Leg, Resolution } from './resolution'
import type { ClientIpInfo, Headers } from './types'

/** Stands for an unknown client where an address must be given. */
export const UNKNOWN_IP = '0.0.0.0'

const scratch = new Address()

/** The proxies that were believed in this leg and the legs before it. */
function proxiesUpTo(leg: Leg | null, connection: Connection, headers: Headers): string[] {
  if (leg === null) return []
  const { entry, text, taken, previous } = leg
  const proxies = proxiesUpTo(previous, connection, headers)
  const sender = previous === null ? connection.address : previous.named
  if (taken > 0 && sender instanceof Address) proxies.push(formatAddress(sender))
  // Every item taken but the last is a proxy too. `itemsTaken` would find them more simply, but it
  // parses the last item again and allocates for each, which makes `infoOf` much slower.
  let end = leg.end
  for (let count = 1; count < taken; count++) {
    const found = entry.readItem(text, end, scratch, headers)
    // Stryker disable next-line EqualityOperator: only the last item taken can start at 0.
    const isAddress = found >= 0
    if (isAddress) proxies.push(formatAddress(scratch))
    end = endOfItem(text, isAddress ? found : ~found)
  }
  return proxies
}

/**
 * Every address that the walk passed on its way to the last item, nearest to the application first.
 */
export function believedProxies({ lastLeg, connection }: Resolution, headers: Headers): string[] {
  return proxiesUpTo(lastLeg, connection, headers)
}

export function verifiedIpOf({ status, ip, verified }: Resolution): string | null {
  if (verified === null) return null
  // A claimed `ip` is not the verified address.
  return status === 'claimed' ? formatAddress(verified) : ip
}

function kindOfClient({ status, ip, verified }: Resolution): AddressKind | null {
  // Unless it is claimed, `ip` is the verified address, which need not be parsed a second time.
  const isParsed = verified !== null && status !== 'claimed'
  return isParsed ? kindOf(verified) : addressKind(ip)
}

function familyOf(ip: string | null): 4 | 6 | null {
  if (ip === null) return null
  return ip.includes(':') ? 6 : 4
}

/** A copy for the application, so that nothing it does to the object can reach a guard. */
export function infoOf(policy: Policy, resolution: Resolution, headers: Headers): ClientIpInfo {
  const { ip, status, reason, connection } = resolution
  return {
    ip,
    verifiedIp: verifiedIpOf(resolution),
    status,
    reason,
    family: familyOf(ip),
    kind: kindOfClient(resolution),
    peer: peerIpOf(connection),
    peerTrusted: resolution.peerEntry !== null,
    proxies: believedProxies(resolution, headers).reverse(),
    relayed: isRelayed(policy, resolution, headers),
    protocol: protocolOf(resolution, headers),
    proxyProtocol: connection.proxyProtocol,
  }
}
