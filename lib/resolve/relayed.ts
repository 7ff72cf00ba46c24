import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { headerText } from './headers'
import { ListReader } from './list-reader'
import type { Chain, Policy, ProxyEntry } from './policy'
import { type Headers, MAX_ITEMS } from './types'

const forwardedFor = new ListReader('x-forwarded-for')
const item = new Address()

/** For a request whose peer is taken to be the client. */
export function hasSignOfAProxy ({ signsOfAProxy }: Policy, headers: Headers): boolean {
  for (let index = 0; index < signsOfAProxy.length; index++) {
    if (headerText(headers, signsOfAProxy[index]) !== undefined) return true
  }
  return false
}

/** Whether something stands behind the client that `namedBy` has just named. Call it right after the walk. */
export function hasHopsBehind (client: string, namedBy: ProxyEntry, { entries }: Chain, headers: Headers): boolean {
  if (namedBy.reader.hasMore()) return true
  if (namedBy.reader.name === forwardedFor.name) return false
  forwardedFor.open(headers)
  for (let itemsRead = 0; forwardedFor.hasMore(); itemsRead++) {
    if (itemsRead === MAX_ITEMS || !forwardedFor.take(item)) return true
    // An entry that trusts every address says nothing about which of them are proxies.
    if (formatAddress(item) !== client && !entries.some((entry) => !entry.trustsEveryone && entry.trust.has(item))) return true
  }
  return false
}
