import { Address } from './address'
import { parseAddress } from './parse'
import { lazyRangeSet } from './parse-range'

/**
 * What an address is set aside for. `'reserved'` is multicast and whatever else is not reachable
 * from the internet, such as the documentation ranges.
 * @example const kind: AddressKind | null = addressKind('100.64.0.1') // 'cgnat'
 */
export type AddressKind = 'public' | 'loopback' | 'private' | 'linklocal' | 'cgnat' | 'reserved'

export const LOCAL_BLOCKS = {
  loopback: ['127.0.0.0/8', '::1'],
  private: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'],
  linklocal: ['169.254.0.0/16', 'fe80::/10'],
  cgnat: ['100.64.0.0/10'],
} as const

export const INTERNAL_KINDS: readonly AddressKind[] = ['loopback', 'private', 'linklocal']

// The rest of what IANA's special-purpose registries (June 2025) mark as not globally reachable,
// and multicast.
const reserved = lazyRangeSet([
  '0.0.0.0/8',
  '192.0.0.0/24',
  '192.0.2.0/24',
  '192.88.99.2',
  '198.18.0.0/15',
  '198.51.100.0/24',
  '203.0.113.0/24',
  '224.0.0.0/4',
  '240.0.0.0/4',
  '::',
  '64:ff9b:1::/48',
  '100::/64',
  '100:0:0:1::/64',
  '2001::/23',
  '2001:db8::/32',
  '3fff::/20',
  '5f00::/16',
  'ff00::/8',
])
const publicWithinReserved = lazyRangeSet([
  '192.0.0.9',
  '192.0.0.10',
  '2001::/32',
  '2001:1::1-2001:1::3',
  '2001:3::/32',
  '2001:4:112::/48',
  '2001:20::/28',
  '2001:30::/28',
])
const local = lazyRangeSet(Object.values(LOCAL_BLOCKS).flat())
const LOCAL_BY_KIND = Object.entries(LOCAL_BLOCKS).map(([kind, blocks]) => ({
  kind: kind as AddressKind,
  set: lazyRangeSet(blocks),
}))

/**
 * Loopback, private, link-local or CGNAT: the addresses that a proxy of one's own connects from.
 */
export function isLocal(address: Address): boolean {
  return local().has(address)
}

export function kindOf(address: Address): AddressKind {
  for (const { kind, set } of LOCAL_BY_KIND) {
    if (set().has(address)) return kind
  }
  const isReserved = reserved().has(address) && !publicWithinReserved().has(address)
  return isReserved ? 'reserved' : 'public'
}

const parsed = new Address()

/**
 * Classifies an address, or gives `null` for anything that is not one. It never throws. Brackets, a
 * port and a zone are ignored, and an IPv4-mapped address counts as IPv4.
 * @example addressKind('10.1.2.3') // 'private'
 */
export function addressKind(ip: string | null | undefined): AddressKind | null {
  return typeof ip === 'string' && parseAddress(ip, parsed) ? kindOf(parsed) : null
}

/**
 * Whether an address is loopback, private or link-local. It knows nothing of the plugin's options
 * or of proxies, so protect routes with a guard instead. Anything that is no address gives `false`.
 * @example isInternal('192.168.1.5') // true
 */
export function isInternal(ip: string | null | undefined): boolean {
  const kind = addressKind(ip)
  return kind !== null && INTERNAL_KINDS.includes(kind)
}
