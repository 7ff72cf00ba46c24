import { addressKind } from '../address/kind'
import { protocolOf } from './origin'
import type { Resolution } from './resolver'
import type { ClientIpInfo, Headers } from './types'

/** A copy for the application, so that nothing it does to the object can reach a guard. */
export function infoOf (resolution: Resolution, headers: Headers): ClientIpInfo {
  const { ip, verifiedIp, status, reason, relayed, connection } = resolution
  return {
    ip,
    verifiedIp,
    status,
    reason,
    family: ip === null ? null : ip.includes(':') ? 6 : 4,
    kind: addressKind(ip),
    peer: connection.peerIp,
    peerTrusted: resolution.peerEntry !== null,
    proxies: resolution.believed.toReversed(),
    relayed,
    protocol: protocolOf(resolution, headers),
    proxyProtocol: connection.proxyProtocol,
  }
}
