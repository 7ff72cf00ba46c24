import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import type { ProxyProtocolEndpoint } from '../resolve/types'
import { crc32c } from './crc32c'
import { INCOMPLETE, invalid, NO_ENDPOINTS, type ParseResult, type ProxyHeader } from './header'

// The names and numbers are those of section 2.2 of the specification.
export const V2_SIGNATURE = Buffer.from('0d0a0d0a000d0a515549540a', 'hex')
const FIXED_LENGTH = 16
export const V2_MAX_LENGTH = FIXED_LENGTH + 0xffff
const LOCAL = 0x20
const PROXY = 0x21
const AF_UNSPEC = 0
const AF_INET = 1
const AF_UNIX = 3
const STREAM = 1
const DGRAM = 2
const ADDRESS_BLOCK_LENGTHS = [0, 12, 36, 216]
const PP2_TYPE_CRC32C = 0x03
const PP2_TYPE_UNIQUE_ID = 0x05
const MAX_UNIQUE_ID_LENGTH = 128
// Senders use a handful. Without a limit, 64 KiB of empty TLVs would become megabytes of objects.
const MAX_TLVS = 256
const WRONG_CHECKSUM = 'the checksum is wrong'
const TLV_OVERRUN = 'a TLV runs past the end of the header'

/** `side` is 0 for the source and 1 for the destination. */
function endpointOf(block: Buffer, family: number, side: 0 | 1): ProxyProtocolEndpoint {
  const size = family === AF_INET ? 4 : 16
  const word = (index: number): number => block.readInt32BE(side * size + index * 4)
  const address =
    family === AF_INET
      ? new Address().setIpv4(word(0))
      : new Address().setIpv6(word(0), word(1), word(2), word(3))
  return { address: formatAddress(address.unmap()), port: block.readUInt16BE(2 * size + 2 * side) }
}

function checksumMatches(header: Buffer, valueAt: number): boolean {
  return crc32c(Buffer.from(header).fill(0, valueAt, valueAt + 4)) === header.readUInt32BE(valueAt)
}

/** The TLVs, or the problem with them. */
function readTlvs(header: Buffer, start: number): ProxyHeader['tlvs'] | string {
  const tlvs: Array<{ type: number; value: Buffer }> = []
  for (let position = start; position < header.length;) {
    const type = header[position]
    const valueAt = position + 3
    if (valueAt > header.length) return TLV_OVERRUN
    position = valueAt + header.readUInt16BE(position + 1)
    if (position > header.length) return TLV_OVERRUN
    if (tlvs.length === MAX_TLVS) return `there are more than ${MAX_TLVS} TLVs`
    const value = header.subarray(valueAt, position)
    if (type === PP2_TYPE_UNIQUE_ID && value.length > MAX_UNIQUE_ID_LENGTH) {
      return 'the unique id is too long'
    }
    if (type === PP2_TYPE_CRC32C) {
      if (tlvs.some((tlv) => tlv.type === type)) return 'there is more than one checksum'
      if (value.length !== 4 || !checksumMatches(header, valueAt)) return WRONG_CHECKSUM
    }
    tlvs.push({ type, value })
  }
  return tlvs
}

export function parseV2(bytes: Buffer): ParseResult {
  if (bytes.length < FIXED_LENGTH) return INCOMPLETE
  const command = bytes[12]
  const family = bytes[13] >> 4
  const transport = bytes[13] & 15
  const length = FIXED_LENGTH + bytes.readUInt16BE(14)
  if (command !== LOCAL && command !== PROXY) return invalid('the v2 version or command is unknown')
  if (command === PROXY && (family > AF_UNIX || transport > DGRAM)) {
    return invalid('the v2 family or transport is unknown')
  }
  if (bytes.length < length) return INCOMPLETE
  // The payload of a LOCAL or UNSPEC header need not follow any layout, so it is skipped. But if a
  // checksum can be found in it, that checksum must be right.
  if (command === LOCAL || family === AF_UNSPEC) {
    const likelyTlvsAt = FIXED_LENGTH + (ADDRESS_BLOCK_LENGTHS[family] ?? length)
    const tlvsOrProblem = readTlvs(bytes.subarray(0, length), likelyTlvsAt)
    if (tlvsOrProblem === WRONG_CHECKSUM) return invalid(WRONG_CHECKSUM)
    return {
      state: 'complete',
      header: {
        version: 2,
        command: command === LOCAL ? 'local' : 'proxy',
        tlvs: [],
        ...NO_ENDPOINTS,
      },
      length,
    }
  }

  const tlvsAt = FIXED_LENGTH + ADDRESS_BLOCK_LENGTHS[family]
  if (length < tlvsAt) return invalid('the v2 address block is too short')
  // A copy, so that the TLVs neither pin nor expose the request bytes that came with them.
  const header = Buffer.alloc(length, bytes)
  const tlvs = readTlvs(header, tlvsAt)
  if (typeof tlvs === 'string') return invalid(tlvs)
  const block = header.subarray(FIXED_LENGTH)
  const endpoints =
    family !== AF_UNIX && transport === STREAM
      ? { source: endpointOf(block, family, 0), destination: endpointOf(block, family, 1) }
      : NO_ENDPOINTS
  return { state: 'complete', header: { version: 2, command: 'proxy', tlvs, ...endpoints }, length }
}
