import { Address } from './address'
import { parseIpv4 } from './ipv4'

function wordOf(text: string): number | null {
  const address = new Address()
  return parseIpv4(text, 0, text.length, address) ? address.word0 : null
}

/** The prefix length that a dotted netmask stands for, or `null` if the text is none. */
export function netmaskLength(text: string): number | null {
  const mask = wordOf(text)
  if (mask === null) return null
  const hostBits = ~mask
  const isOnesThenZeros = (hostBits & (hostBits + 1)) === 0
  return isOnesThenZeros ? Math.clz32(hostBits) : null
}

/**
 * Whether two neighbouring items are one network, as in `192.0.2.0 255.255.255.0`. Only masks in
 * 240.0.0.0/4 count, since no host lives there. The address must be the network's first, unless
 * only white space separates the two (`spaced`) and the mask is /8 or longer.
 */
export function isAddressAndNetmask(address: string, mask: string, spaced: boolean): boolean {
  if (!mask.startsWith('24') && !mask.startsWith('25')) return false
  const length = netmaskLength(mask)
  if (length === null || length < 4) return false
  const word = wordOf(address)
  if (word === null) return false
  const isFirstOfNetwork = length === 32 || word << length === 0
  return isFirstOfNetwork || (spaced && length >= 8)
}
