import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { parseAddress } from '../address/parse'
import type { ProxyProtocolInfo } from './types'

// Node's HTTP/1 parser keeps this many raw names and values unless the server sets maxHeadersCount.
const DEFAULT_RAW_HEADER_LIMIT = 2000

/** The parts of a socket that matter here. A mock may lack any of them. */
export interface SocketLike {
  readonly remoteAddress?: string | undefined
  readonly encrypted?: boolean
  readonly server?: { readonly maxHeadersCount?: number | null, address?: () => unknown } | null
  readonly _handle?: object | null
  /** The TCP socket or pipe under a TLS socket. */
  readonly _parent?: SocketLike | null
}

/** What a connection says about its requests. It outlives the socket's own record of its peer. */
export interface Connection {
  /** `null` on a Unix socket, and when the peer is unknown. */
  readonly peer: Address | null
  readonly peerIp: string | null
  readonly unix: boolean
  readonly encrypted: boolean
  readonly rawHeaderLimit: number
  readonly proxyProtocol: ProxyProtocolInfo | null
  /** It had to start with a PROXY header, but never passed the decoder. */
  readonly bypassedDecoder: boolean
}

/** Needs positive evidence, because a closed TCP socket has no address either. */
function isUnixSocket (socket: SocketLike): boolean {
  return (socket._parent ?? socket)._handle?.constructor?.name === 'Pipe' || typeof socket.server?.address?.() === 'string'
}

/** Node silently drops headers beyond this count. A client that pads its request could so push out a proxy's header. */
export function rawHeaderLimitOf (socket: SocketLike): number {
  const count = socket.server?.maxHeadersCount
  if (typeof count !== 'number') return DEFAULT_RAW_HEADER_LIMIT
  return count > 0 ? count * 2 : Infinity
}

export function parsePeer (remoteAddress: unknown, into: Address): boolean {
  return typeof remoteAddress === 'string' && parseAddress(remoteAddress, into) && !into.isUnspecified()
}

/** A PROXY header that names a source replaces the socket's peer. */
export function describeConnection (socket: SocketLike, proxyProtocol: ProxyProtocolInfo | null = null, bypassedDecoder = false): Connection {
  const remoteAddress = proxyProtocol?.source?.address ?? socket.remoteAddress
  const address = new Address()
  const peer = parsePeer(remoteAddress, address) ? address : null
  return {
    peer,
    peerIp: peer === null ? null : formatAddress(peer),
    unix: remoteAddress === undefined && isUnixSocket(socket),
    encrypted: socket.encrypted === true,
    rawHeaderLimit: rawHeaderLimitOf(socket),
    proxyProtocol,
    bypassedDecoder,
  }
}
