import { Address } from './address'
import { isLocalNat64, isNat64, isSixToFour } from './embedded'
import { formatAddress } from './format'
import { parseAddress } from './parse'
import { hostMask } from './range-set-builder'

function formatNetwork(
  { family, word0, word1, word2, word3 }: Address,
  prefixLength: number,
): string {
  const network = (word: number, index: number): number =>
    word & ~hostMask(prefixLength - 32 * index)
  if (family === 4) return formatAddress(new Address().setIpv4(network(word0, 0)))
  return formatAddress(
    new Address().setIpv6(
      network(word0, 0),
      network(word1, 1),
      network(word2, 2),
      network(word3, 3),
    ),
  )
}

/**
 * One key for each subscriber: an IPv6 customer holds a whole subnet, and could rotate through it.
 */
export function rateLimitKey(client: Address | null, ipv6Subnet = 64): string {
  if (client === null) return 'unresolved'
  if (client.family === 4) return formatAddress(client)
  // Every IPv4 client behind a translator shares one subnet.
  if (isNat64(client)) return formatAddress(new Address().setIpv4(client.word3))
  if (isLocalNat64(client)) return formatAddress(client)
  return `${formatNetwork(client, ipv6Subnet)}/${ipv6Subnet}`
}

/**
 * The first address of the IPv4 /24 or IPv6 /48 that holds an address, for logs and statistics. A
 * 6to4 address is cut to /40. Anything that is not an address gives `null`; it never throws.
 * @example anonymizeIp('203.0.113.7') // '203.0.113.0'
 */
export function anonymizeIp(ip: string | null | undefined): string | null {
  const address = new Address()
  if (typeof ip !== 'string' || !parseAddress(ip, address)) return null
  if (address.family === 4) return formatNetwork(address, 24)
  // The /48 of a 6to4 address would keep the whole IPv4 address.
  return formatNetwork(address, isSixToFour(address) ? 40 : 48)
}
