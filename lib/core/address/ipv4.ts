import type { Address } from './address'

const DOT = 0x2e
const ZERO = 0x30

/**
 * Reads the dotted-decimal address that ends at `end`, looking no further left than `floor`.
 * Returns where it starts, or -1. The caller checks what precedes it.
 *
 * It runs backward because headers are read from the right: one pass finds the item and parses it.
 * Leading zeros are refused, since some parsers take them for octal (RFC 3986, section 7.4).
 */
export function scanIpv4Backward(text: string, floor: number, end: number, into: Address): number {
  let position = end - 1
  let word = 0
  // Negative once any octet is wrong.
  let faults = 0
  for (let shift = 0; ; shift += 8) {
    if (position < floor) return -1
    const units = text.charCodeAt(position) - ZERO
    if (units >>> 0 > 9) return -1
    const tens = position > floor ? text.charCodeAt(position - 1) - ZERO : -1
    const hundreds = position > floor + 1 ? text.charCodeAt(position - 2) - ZERO : -1
    // Masks of all ones or none. A branch on an octet's length would often be mispredicted.
    const hasTens = ~((tens | (9 - tens)) >> 31)
    const hasHundreds = hasTens & ~((hundreds | (9 - hundreds)) >> 31)
    const octet = (units + ((tens * 10) & hasTens) + ((hundreds * 100) & hasHundreds)) | 0
    faults |= (255 - octet) | ((octet - 10) & hasTens) | ((octet - 100) & hasHundreds)
    word |= octet << shift
    position = (position - 1 + hasTens + hasHundreds) | 0
    if (shift === 24) break
    if (position < floor || text.charCodeAt(position--) !== DOT) return -1
  }
  if (faults < 0) return -1
  into.setIpv4(word).setSpelling(text, position + 1, end)
  return position + 1
}

export function parseIpv4(text: string, start: number, end: number, into: Address): boolean {
  return scanIpv4Backward(text, start, end, into) === start
}
