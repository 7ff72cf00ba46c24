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

/** A dotted ending is accepted: proxies on dual-stack sockets write IPv4 clients as `::ffff:192.0.2.1`. */
function endpointOf(host: string, port: string, family?: string): ProxyProtocolEndpoint | null {
  const address = new Address()
  if (
    !parseBareAddress(host, address) ||
    (family !== undefined && address.family !== Number(family)) ||
    Number(port) > 65535
  )
    return null
  return { address: formatAddress(address.unmap()), port: Number(port) }
}

export function parseV1(bytes: Buffer): ParseResult {
  const end = bytes.subarray(0, MAX_LINE_LENGTH).indexOf('\r\n')
  if (end < 0)
    return bytes.length < MAX_LINE_LENGTH ? INCOMPLETE : invalid('the v1 line is too long')
  const line = bytes.toString('latin1', 0, end)
  const common = { version: 1, command: 'proxy', tlvs: [] } as const
  if (UNKNOWN_LINE.test(line))
    return { state: 'complete', header: { ...common, ...NO_ENDPOINTS }, length: end + 2 }

  const fields = TCP_LINE.exec(line)
  const source = fields && endpointOf(fields[2], fields[4], fields[1])
  // nginx names the family of the source, which may have come from a PROXY header before it, and not its own.
  const destination = fields && endpointOf(fields[3], fields[5])
  if (source === null || destination === null) return invalid('the v1 line is malformed')
  return { state: 'complete', header: { ...common, source, destination }, length: end + 2 }
}
