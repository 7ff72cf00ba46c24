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
export function scanIpv4Backward (text: string, floor: number, end: number, into: Address): number {
  let position = end - 1
  let word = 0
  for (let shift = 0; ; shift += 8) {
    if (position < floor) return -1
    let octet = text.charCodeAt(position) - ZERO
    if (octet >>> 0 > 9) return -1
    let next = --position < floor ? -1 : text.charCodeAt(position) - ZERO
    if (next >>> 0 <= 9) {
      octet += next * 10
      next = --position < floor ? -1 : text.charCodeAt(position) - ZERO
      if (next >>> 0 <= 9) {
        octet += next * 100
        if (next === 0 || octet > 255) return -1
        next = --position < floor ? -1 : text.charCodeAt(position) - ZERO
      } else if (octet < 10) {
        return -1
      }
    }
    word |= octet << shift
    if (shift === 24) break
    if (next !== DOT - ZERO) return -1
    position--
  }
  into.setIpv4(word).setSpelling(text, position + 1, end)
  return position + 1
}

export function parseIpv4 (text: string, start: number, end: number, into: Address): boolean {
  return scanIpv4Backward(text, start, end, into) === start
}
