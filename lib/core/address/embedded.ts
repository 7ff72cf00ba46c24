import { Address } from './address'

/** In `64:ff9b::/96` (RFC 6052). */
export function isNat64({ family, word0, word1, word2 }: Address): boolean {
  return family === 6 && word0 === 0x0064ff9b && (word1 | word2) === 0
}

/** In `64:ff9b:1::/48` (RFC 8215), where each network chooses which bits hold the IPv4 address. */
export function isLocalNat64({ family, word0, word1 }: Address): boolean {
  return family === 6 && word0 === 0x0064ff9b && word1 >>> 16 === 1
}

/** In `2002::/16` (RFC 3056). */
export function isSixToFour({ family, word0 }: Address): boolean {
  return family === 6 && word0 >>> 16 === 0x2002
}

/** The IPv4 address that a NAT64, 6to4 or Teredo address stands for. */
export function embeddedIpv4(address: Address): Address | null {
  if (address.family === 4) return null
  const { word0, word1, word3 } = address
  if (isNat64(address)) return new Address().setIpv4(word3)
  if (isSixToFour(address)) return new Address().setIpv4((word0 << 16) | (word1 >>> 16))
  // Teredo, 2001::/32, inverts the client's bits (RFC 4380, section 4).
  return word0 === 0x20010000 ? new Address().setIpv4(~word3) : null
}
