import { Address } from './address'
import { parseIpv4 } from './ipv4'

function wordOf(text: string): number | null {
  const address = new Address()
  return parseIpv4(text, 0, text.length, address) ? address.word0 : null
}

/** The prefix length that a dotted netmask stands for, or `null` if the text is none. */
export function netmaskLength(text: string): number | null {
  const mask = wordOf(text)
  return mask === null || (~mask & (~mask + 1)) !== 0 ? null : Math.clz32(~mask)
}

/**
 * Whether two neighbouring items are one network, as in `192.0.2.0 255.255.255.0`. Only masks in 240.0.0.0/4 count,
 * since no host lives there. Where the two are more loosely joined, the address must also be the network's first.
 */
export function isAddressAndNetmask(address: string, mask: string, spaced: boolean): boolean {
  const length = mask.startsWith('24') || mask.startsWith('25') ? netmaskLength(mask) : null
  const word = length === null || length < 4 ? null : wordOf(address)
  if (length === null || word === null) return false
  return (spaced && length >= 8) || length === 32 || word << length === 0
}
