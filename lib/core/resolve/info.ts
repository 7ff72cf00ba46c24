import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { addressKind } from '../address/kind'
import { peerIpOf } from './connection'
import { endOfItem } from './list-items'
import { protocolOf } from './origin'
import type { Policy } from './policy'
import { isRelayed } from './relayed'
import { legsOf, type Resolution } from './resolution'
import type { ClientIpInfo, Headers } from './types'

const item = new Address()

/** Every address that the walk passed on its way to the last item, nearest to the application first. */
export function believedProxies (resolution: Resolution, headers: Headers): string[] {
  const proxies: string[] = []
  let passed = peerIpOf(resolution.connection)
  // Plain loops, since an application may read `clientIpInfo` or `ips` for every request.
  for (const { entry, text, start, end } of legsOf(resolution)) {
    for (let next = endOfItem(text, end); next > start;) {
      if (passed !== null) proxies.push(passed)
      const found = entry.readItem(text, next, item, headers)
      passed = found < 0 ? null : formatAddress(item)
      next = endOfItem(text, found < 0 ? ~found : found)
    }
  }
  return proxies
}

export function verifiedIpOf ({ status, ip, verified }: Resolution): string | null {
  return verified === null ? null : status === 'claimed' ? formatAddress(verified) : ip
}

/** A copy for the application, so that nothing it does to the object can reach a guard. */
export function infoOf (policy: Policy, resolution: Resolution, headers: Headers): ClientIpInfo {
  const { ip, status, reason, connection } = resolution
  return {
    ip,
    verifiedIp: verifiedIpOf(resolution),
    status,
    reason,
    family: ip === null ? null : ip.includes(':') ? 6 : 4,
    kind: addressKind(ip),
    peer: peerIpOf(connection),
    peerTrusted: resolution.peerEntry !== null,
    proxies: believedProxies(resolution, headers).reverse(),
    relayed: isRelayed(policy, resolution, headers),
    protocol: protocolOf(resolution, headers),
    proxyProtocol: connection.proxyProtocol,
  }
}
