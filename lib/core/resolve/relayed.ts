// Signs of a proxy that the options do not declare. docs/plugin/trust-model.md lists them.
import type { Address } from '../address/address'
import { isLocal } from '../address/kind'
import { MAX_ITEMS } from '../options/presets'
import { FUNNEL_HEADER, headerText, KNOWN_CLIENT_HEADERS } from './headers'
import { addressesLooselyIn } from './forwarded'
import { endOfItem, itemsFromRight } from './list-items'
import type { Chain, Policy } from './policy'
import { readerFor } from './readers'
import { itemsTaken, type Leg, legsOf, type Resolution } from './resolution'
import type { Headers } from './types'
import { endOfUnread, whySkipped } from './walk'

/** Whether any forwarding header is present. A direct client has no reason to send one. */
export function hasSignOfAProxy({ signsOfAProxy }: Policy, headers: Headers): boolean {
  return signsOfAProxy.some((header) => headerText(headers, header) !== undefined)
}

/** The walk ended at the address of a `required` proxy, which lacked its secret. */
function isProxyWithoutSecret(
  client: Address,
  { entries }: Chain,
  lastLeg: Leg | null,
  headers: Headers,
): boolean {
  if (lastLeg?.entry.edge === true) return false
  const reached = lastLeg?.entry.index ?? entries.length
  return entries.some(
    (entry) =>
      // Stryker disable next-line EqualityOperator: the entry that was reached had its secret.
      entry.index < reached &&
      entry.ownsItsAddresses &&
      whySkipped(entry, client, headers) === 'secret-mismatch',
  )
}

/** An entry that trusts every address says nothing about which of them are proxies. */
function isDeclaredProxy(address: Address, { entries }: Chain): boolean {
  return entries.some((entry) => !entry.trustsEveryone && entry.trust.has(address))
}

/**
 * Whether a header has an item that passes `test`, or too many items to tell. Items that the walk
 * took, up to `lastLeg`, do not count.
 */
function hasItem(
  header: string,
  lastLeg: Leg | null,
  headers: Headers,
  test: (address: Address | null) => boolean,
): boolean {
  const text = headerText(headers, header)
  if (text === undefined) return false
  const end = endOfUnread(header, text, lastLeg)
  let itemsRead = 0
  for (const { address } of itemsFromRight(readerFor(header), text, headers, end)) {
    if (itemsRead === MAX_ITEMS || test(address)) return true
    itemsRead++
  }
  return false
}

/** Whether the headers name a further hop, so that `client` may only have passed the request on. */
function hasHopsBehind(
  client: Address,
  chain: Chain,
  lastLeg: Leg | null,
  headers: Headers,
): boolean {
  if (lastLeg !== null && endOfItem(lastLeg.text, lastLeg.start) > 0) return true
  const isAnother = (address: Address | null): boolean =>
    address === null || (!address.equals(client) && !isDeclaredProxy(address, chain))
  for (const { header } of chain.entries) {
    if (hasItem(header, lastLeg, headers, isAnother)) return true
  }
  if (lastLeg?.entry.header === 'x-forwarded-for') return false
  // x-forwarded-for is searched whole, whether or not an entry reads it.
  return hasItem('x-forwarded-for', null, headers, isAnother)
}

/** A proxy further out may have put the real client in a header that the options do not read. */
function namesPublicClient(chain: Chain, lastLeg: Leg | null, headers: Headers): boolean {
  const isCounted = (address: Address): boolean =>
    legsOf({ lastLeg }).some((leg) =>
      itemsTaken(leg, headers).some((item) => item.address?.equals(address)),
    )
  const isStranger = (address: Address | null): boolean =>
    address !== null && !isLocal(address) && !isDeclaredProxy(address, chain) && !isCounted(address)
  if (headerText(headers, FUNNEL_HEADER) !== undefined) return true
  if (KNOWN_CLIENT_HEADERS.some((header) => hasItem(header, lastLeg, headers, isStranger))) {
    return true
  }
  const forwarded = headerText(headers, 'forwarded')
  if (forwarded === undefined) return false
  const inForwarded = addressesLooselyIn(forwarded)
  // A client's own text, such as its host, can stand on either side of its address.
  return inForwarded.length > MAX_ITEMS || inForwarded.some(isStranger)
}

/** Whether the request seems to have passed a proxy that the options do not declare. */
export function isRelayed(
  policy: Policy,
  { relayed, connection, chain, lastLeg }: Resolution,
  headers: Headers,
): boolean {
  if (relayed !== null) return relayed
  const client = lastLeg === null ? connection.peer : lastLeg.named
  if (typeof client === 'string') return false
  if (isProxyWithoutSecret(client, chain, lastLeg, headers)) return true
  // API Gateway adds forwarding headers of its own, which name the `sourceIp` again.
  if (lastLeg === null && connection.lambdaPeer !== 'source-ip') {
    return hasSignOfAProxy(policy, headers)
  }
  if (hasHopsBehind(client, chain, lastLeg, headers)) return true
  return isLocal(client) && namesPublicClient(chain, lastLeg, headers)
}
