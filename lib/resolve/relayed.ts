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

/** Whether the reader has an item left that is neither the client nor a declared proxy. */
function namesAStranger (reader: ListReader, client: string, { entries }: Chain): boolean {
  for (let itemsRead = 0; reader.hasMore(); itemsRead++) {
    if (itemsRead === MAX_ITEMS || !reader.take(item)) return true
    // An entry that trusts every address says nothing about which of them are proxies.
    if (formatAddress(item) !== client && !entries.some((entry) => !entry.trustsEveryone && entry.trust.has(item))) return true
  }
  return false
}

/** Whether something stands behind the client that `namedBy` has just named. Call it right after the walk. */
export function hasHopsBehind (client: string, namedBy: ProxyEntry, chain: Chain, headers: Headers): boolean {
  if (namedBy.reader.hasMore()) return true
  const { readers } = chain
  for (let index = 0; index < readers.length; index++) {
    // x-forwarded-for is read whole below, configured or not.
    if (readers[index].name !== forwardedFor.name && namesAStranger(readers[index], client, chain)) return true
  }
  if (namedBy.reader.name === forwardedFor.name) return false
  forwardedFor.open(headers)
  return namesAStranger(forwardedFor, client, chain)
}
