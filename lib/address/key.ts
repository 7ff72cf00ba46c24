import { Address } from './address'
import { formatAddress } from './format'

const NAT64_FIRST_WORD = 0x0064ff9b
const address = new Address()

/** One key for each subscriber: an IPv6 customer usually holds a whole /64, and could rotate through it. */
export function rateLimitKey (client: Address | null): string {
  if (client === null) return 'unresolved'
  if (client.family === 4) return formatAddress(client)
  const { word0, word1, word2, word3 } = client
  // Every IPv4 client behind a translator shares 64:ff9b::/96 (RFC 6052).
  if (word0 === NAT64_FIRST_WORD && (word1 | word2) === 0) return formatAddress(address.setIpv4(word3))
  return `${formatAddress(address.setIpv6(word0, word1, 0, 0))}/64`
}
