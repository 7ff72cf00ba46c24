import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { addressKind, kindOf } from '../address/kind'
import { type Connection, peerIpOf } from './connection'
import { endOfItem } from './list-items'
import { protocolOf } from './origin'
import type { Policy } from './policy'
import { isRelayed } from './relayed'
import type { Leg, Resolution } from './resolution'
import type { ClientIpInfo, Headers } from './types'

const item = new Address()

function proxiesUpTo(leg: Leg | null, connection: Connection, headers: Headers): string[] {
  if (leg === null) return []
  const { entry, text, taken, previous } = leg
  const proxies = proxiesUpTo(previous, connection, headers)
  const sender = previous === null ? connection.address : previous.named
  if (taken > 0 && sender instanceof Address) proxies.push(formatAddress(sender))
  // Not `itemsOf`, which would parse the last item again, and allocate for each.
  for (let left = taken - 1, end = leg.end; left > 0; left--) {
    const found = entry.readItem(text, end, item, headers)
    if (found >= 0) proxies.push(formatAddress(item))
    end = endOfItem(text, found < 0 ? ~found : found)
  }
  return proxies
}

/** Every address that the walk passed on its way to the last item, nearest to the application first. */
export function believedProxies({ lastLeg, connection }: Resolution, headers: Headers): string[] {
  return proxiesUpTo(lastLeg, connection, headers)
}

export function verifiedIpOf({ status, ip, verified }: Resolution): string | null {
  return verified === null ? null : status === 'claimed' ? formatAddress(verified) : ip
}

/** A copy for the application, so that nothing it does to the object can reach a guard. */
export function infoOf(policy: Policy, resolution: Resolution, headers: Headers): ClientIpInfo {
  const { ip, status, reason, verified, connection } = resolution
  return {
    ip,
    verifiedIp: verifiedIpOf(resolution),
    status,
    reason,
    family: ip === null ? null : ip.includes(':') ? 6 : 4,
    kind: verified === null || status === 'claimed' ? addressKind(ip) : kindOf(verified),
    peer: peerIpOf(connection),
    peerTrusted: resolution.peerEntry !== null,
    proxies: believedProxies(resolution, headers).reverse(),
    relayed: isRelayed(policy, resolution, headers),
    protocol: protocolOf(resolution, headers),
    proxyProtocol: connection.proxyProtocol,
  }
}
