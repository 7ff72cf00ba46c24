import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { parseBareAddress } from '../address/parse'
import type { ProxyProtocolEndpoint } from '../resolve/types'
import { INCOMPLETE, invalid, NO_ENDPOINTS, type ParseResult } from './header'

export const V1_SIGNATURE = Buffer.from('PROXY ')
// Section 2.1 of the specification, CRLF included.
const MAX_LINE_LENGTH = 107
const TCP_LINE = /^PROXY TCP([46]) (\S+) (\S+) (0|[1-9]\d*) (0|[1-9]\d*)$/
const UNKNOWN_LINE = /^PROXY UNKNOWN(?: |$)/
const MALFORMED = 'the v1 line is malformed'

/**
 * A dotted ending is accepted: proxies on dual-stack sockets write IPv4 clients as
 * `::ffff:192.0.2.1`.
 */
function endpointOf(host: string, port: string, family?: string): ProxyProtocolEndpoint | null {
  const address = new Address()
  if (!parseBareAddress(host, address)) return null
  if (family !== undefined && address.family !== Number(family)) return null
  if (Number(port) > 65535) return null
  return { address: formatAddress(address.unmap()), port: Number(port) }
}

export function parseV1(bytes: Buffer): ParseResult {
  const end = bytes.subarray(0, MAX_LINE_LENGTH).indexOf('\r\n')
  if (end < 0) {
    return bytes.length < MAX_LINE_LENGTH ? INCOMPLETE : invalid('the v1 line is too long')
  }
  const line = bytes.toString('latin1', 0, end)
  const common = { version: 1, command: 'proxy', tlvs: [] } as const
  if (UNKNOWN_LINE.test(line)) {
    return { state: 'complete', header: { ...common, ...NO_ENDPOINTS }, length: end + 2 }
  }

  const fields = TCP_LINE.exec(line)
  if (fields === null) return invalid(MALFORMED)
  const [, family, sourceHost, destinationHost, sourcePort, destinationPort] = fields
  const source = endpointOf(sourceHost, sourcePort, family)
  // The destination may be of the other family: nginx writes the family of the source, which it may
  // have learnt from an earlier PROXY header.
  const destination = endpointOf(destinationHost, destinationPort)
  if (source === null || destination === null) return invalid(MALFORMED)
  return { state: 'complete', header: { ...common, source, destination }, length: end + 2 }
}
