import { formatAddress } from '../address/format'
import { addressKind } from '../address/kind'
import { peerIpOf } from './connection'
import { protocolOf } from './origin'
import type { Policy } from './policy'
import { isRelayed } from './relayed'
import { itemsTaken, legsOf, type Resolution } from './resolution'
import type { ClientIpInfo, Headers } from './types'

/** Every address that the walk passed on its way to the last item, nearest to the application first. */
export function believedProxies (resolution: Resolution, headers: Headers): string[] {
  const items = legsOf(resolution).flatMap((leg) => itemsTaken(leg, headers))
  return [peerIpOf(resolution.connection), ...items.map(({ address }) => address && formatAddress(address))].slice(0, -1).filter((ip) => ip !== null)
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
