import type { AddressKind } from '../address/kind'

/** Header names are in lower case, as Node gives them. */
export type Headers = Readonly<Record<string, string | readonly string[] | undefined>>

/**
 * A `node:http` or `node:http2` request, or anything shaped like one. Its headers may also be a
 * fetch `Headers`, a `Map`, or other pairs of name and value.
 * @example const request: RequestLike = { socket: { remoteAddress: '10.0.0.5' }, headers: {} }
 */
export interface RequestLike {
  readonly socket?: { readonly remoteAddress?: string | undefined } | null | undefined
  readonly headers: Headers | Iterable<readonly [string, Headers[string]]>
  readonly rawHeaders?: readonly string[] | undefined
}

/** A request whose headers are as Node gives them. */
export interface NodeRequest extends RequestLike {
  readonly headers: Headers
}

/**
 * How the address was found.
 * - `'direct'`: the peer is the client.
 * - `'forwarded'`: a declared proxy named the client.
 * - `'claimed'`: the client could have chosen the address.
 * - `'unresolved'`: the client cannot be known.
 * @example const status: ClientIpStatus = request.clientIpInfo.status
 */
export type ClientIpStatus = 'direct' | 'forwarded' | 'claimed' | 'unresolved'

export type UnresolvedReason =
  | 'no-peer'
  | 'header-missing'
  | 'too-few-hops'
  | 'not-an-address'
  | 'too-many-items'
  | 'too-many-headers'
  | 'proxy-header-missing'

export type ClaimReason = 'picked' | 'headers-disagree' | 'forgeable-header' | 'unknown-source'

/**
 * Why a request is `'unresolved'` or `'claimed'`.
 * @example const reason: ClientIpReason | null = request.clientIpInfo.reason
 */
export type ClientIpReason = UnresolvedReason | ClaimReason

export interface ProxyProtocolEndpoint {
  readonly address: string
  readonly port: number
}

/**
 * The PROXY header of the request's connection.
 * @example const sourcePort = request.clientIpInfo.proxyProtocol?.source?.port
 */
export interface ProxyProtocolInfo {
  readonly version: 1 | 2
  /** `local` is the sender's own connection, such as a health check. */
  readonly command: 'proxy' | 'local'
  /** Who sent the header; `null` on a Unix socket. */
  readonly sender: string | null
  /** `null` for LOCAL, UNKNOWN and UNSPEC. */
  readonly source: ProxyProtocolEndpoint | null
  readonly destination: ProxyProtocolEndpoint | null
  readonly tlvs: ReadonlyArray<{ readonly type: number; readonly value: Buffer }>
}

/**
 * How a request's address was found, and how far it can be believed. Changing this object has no
 * effect on guards.
 * @example const { verifiedIp, status, proxies } = request.clientIpInfo
 */
export interface ClientIpInfo {
  /** The same as `request.clientIp`. */
  readonly ip: string | null
  /** The address that no client could have chosen. Guards and `clientIpKey` use this one. */
  readonly verifiedIp: string | null
  readonly status: ClientIpStatus
  /** Why the status is `unresolved` or `claimed`. */
  readonly reason: ClientIpReason | null
  readonly family: 4 | 6 | null
  readonly kind: AddressKind | null
  /**
   * The other end of the connection, or the source that a PROXY header named; `null` on a Unix
   * socket.
   */
  readonly peer: string | null
  readonly peerTrusted: boolean
  /** The proxies that were believed, in the order in which the request passed them. */
  readonly proxies: readonly string[]
  /** The request shows signs of a proxy that the options do not declare. */
  readonly relayed: boolean
  readonly protocol: 'http' | 'https'
  readonly proxyProtocol: ProxyProtocolInfo | null
}
