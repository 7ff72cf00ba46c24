// Signs of a proxy that the options do not declare. docs/trust-model.md lists them.
import type { Address } from '../address/address'
import { isLocal } from '../address/kind'
import { MAX_ITEMS } from '../options/presets'
import { FUNNEL_HEADER, headerText, KNOWN_CLIENT_HEADERS } from './headers'
import { addressesLooselyIn } from './forwarded'
import { endOfItem, itemsOf } from './list-items'
import type { Chain, Policy } from './policy'
import { readerFor } from './readers'
import { itemsTaken, type Leg, legsOf, type Resolution } from './resolution'
import type { Headers } from './types'
import { endOfUnread, whySkipped } from './walk'

/** For a request whose peer is taken to be the client. */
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
      entry.index < reached &&
      entry.ownsItsAddresses &&
      whySkipped(entry, client, headers) === 'secret-mismatch',
  )
}

/** An entry that trusts every address says nothing about which of them are proxies. */
function isDeclaredProxy(address: Address, { entries }: Chain): boolean {
  return entries.some((entry) => !entry.trustsEveryone && entry.trust.has(address))
}

/** Whether a header has such an item, or too many to tell. Items that the walk took do not count. */
function hasItem(
  header: string,
  lastLeg: Leg | null,
  headers: Headers,
  test: (address: Address | null) => boolean,
): boolean {
  const text = headerText(headers, header)
  if (text === undefined) return false
  let itemsRead = 0
  for (const { address } of itemsOf(
    readerFor(header),
    text,
    headers,
    endOfUnread(header, text, lastLeg),
  )) {
    if (itemsRead++ === MAX_ITEMS || test(address)) return true
  }
  return false
}

function hasHopsBehind(
  client: Address,
  chain: Chain,
  lastLeg: Leg | null,
  headers: Headers,
): boolean {
  if (lastLeg !== null && endOfItem(lastLeg.text, lastLeg.start) > 0) return true
  const isAnother = (address: Address | null): boolean =>
    address === null || (!address.equals(client) && !isDeclaredProxy(address, chain))
  return (
    chain.entries.some(
      ({ header }) => header !== 'x-forwarded-for' && hasItem(header, lastLeg, headers, isAnother),
    ) ||
    // This one is read whole, configured or not.
    (lastLeg?.entry.header !== 'x-forwarded-for' &&
      hasItem('x-forwarded-for', null, headers, isAnother))
  )
}

/** A proxy further out may have put the real client in a header that the options do not read. */
function showsTheInternet(chain: Chain, lastLeg: Leg | null, headers: Headers): boolean {
  const isCounted = (address: Address): boolean =>
    legsOf({ lastLeg }).some((leg) =>
      itemsTaken(leg, headers).some((item) => item.address?.equals(address)),
    )
  const isStranger = (address: Address | null): boolean =>
    address !== null && !isLocal(address) && !isDeclaredProxy(address, chain) && !isCounted(address)
  return (
    headerText(headers, FUNNEL_HEADER) !== undefined ||
    KNOWN_CLIENT_HEADERS.some((header) => hasItem(header, lastLeg, headers, isStranger)) ||
    addressesLooselyIn(headerText(headers, 'forwarded') ?? '')
      .slice(-MAX_ITEMS)
      .some(isStranger)
  )
}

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
  if (lastLeg === null && connection.lambdaPeer !== 'source-ip')
    return hasSignOfAProxy(policy, headers)
  return (
    hasHopsBehind(client, chain, lastLeg, headers) ||
    (isLocal(client) && showsTheInternet(chain, lastLeg, headers))
  )
}
