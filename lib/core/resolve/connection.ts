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
  readonly server?: { readonly maxHeadersCount?: number | null; address?: () => unknown } | null
  readonly _handle?: object | null
  /** The TCP socket or pipe under a TLS socket. */
  readonly _parent?: SocketLike | null
}

/** An address, a Unix socket, or why there is nothing to walk from. */
export type Peer = Address | 'unix' | 'no-peer' | 'proxy-header-missing'

/** What a connection says about its requests. It outlives the socket's own record of its peer. */
export interface Connection {
  readonly peer: Peer
  /** Known even when there is nothing to walk from. */
  readonly address: Address | null
  readonly encrypted: boolean
  readonly rawHeaderLimit: number
  readonly proxyProtocol: ProxyProtocolInfo | null
  /** For a Lambda event, which has no socket: whether its peer is the event's `sourceIp`, or stands in for none. */
  readonly lambdaPeer?: 'source-ip' | 'made-up'
}

/** Needs positive evidence, because a closed TCP socket has no address either. */
function isUnixSocket(socket: SocketLike): boolean {
  return (
    (socket._parent ?? socket)._handle?.constructor?.name === 'Pipe' ||
    typeof socket.server?.address?.() === 'string'
  )
}

/** Node silently drops headers beyond this count. A client that pads its request could so push out a proxy's header. */
function rawHeaderLimitOf(socket: SocketLike): number {
  const count = socket.server?.maxHeadersCount
  if (typeof count !== 'number') return DEFAULT_RAW_HEADER_LIMIT
  return count > 0 ? count * 2 : Infinity
}

/**
 * A PROXY header that names a source replaces the socket's peer. `'missing'` is for a connection that had to have one,
 * but never passed the decoder. A caller that does not keep the result may lend the `address` to parse into.
 */
export function describeConnection(
  socket: SocketLike,
  proxyHeader: ProxyProtocolInfo | 'missing' | null = null,
  address = new Address(),
): Connection {
  const proxyProtocol = proxyHeader === 'missing' ? null : proxyHeader
  const remoteAddress: unknown = proxyProtocol?.source?.address ?? socket.remoteAddress
  const hasAddress =
    typeof remoteAddress === 'string' &&
    parseAddress(remoteAddress, address) &&
    !address.isUnspecified()
  const peer = hasAddress
    ? address
    : remoteAddress === undefined && isUnixSocket(socket)
      ? 'unix'
      : 'no-peer'
  return {
    peer: proxyHeader === 'missing' ? 'proxy-header-missing' : peer,
    address: hasAddress ? address : null,
    encrypted: socket.encrypted === true,
    rawHeaderLimit: rawHeaderLimitOf(socket),
    proxyProtocol,
  }
}

export function peerIpOf({ address }: Connection): string | null {
  return address && formatAddress(address)
}
