// Signs of a proxy that the options do not declare. docs/trust-model.md lists them.
import type { Address } from '../address/address'
import { MAX_ITEMS } from '../options/presets'
import { headerText } from './headers'
import { endOfItem, itemsOf } from './list-items'
import type { Chain, Policy } from './policy'
import { readerFor } from './readers'
import type { Leg, Resolution } from './resolution'
import type { Headers } from './types'
import { endOfUnread, whySkipped } from './walk'

/** For a request whose peer is taken to be the client. */
export function hasSignOfAProxy ({ signsOfAProxy }: Policy, headers: Headers): boolean {
  return signsOfAProxy.some((header) => headerText(headers, header) !== undefined)
}

/** The walk ended at the address of a `required` proxy, which lacked its secret. */
function isProxyWithoutSecret (client: Address, { entries }: Chain, lastLeg: Leg | null, headers: Headers): boolean {
  if (lastLeg?.entry.edge === true) return false
  const untried = lastLeg === null ? entries : entries.slice(entries.indexOf(lastLeg.entry) + 1)
  return untried.some((entry) => entry.ownsItsAddresses && whySkipped(entry, client, headers) === 'secret-mismatch')
}

/** Whether a header has an item that is neither the client nor a declared proxy. Items that the walk took do not count. */
function namesAStranger (header: string, client: Address, { entries }: Chain, lastLeg: Leg | null, headers: Headers): boolean {
  const text = headerText(headers, header)
  if (text === undefined) return false
  let itemsRead = 0
  for (const { address } of itemsOf(readerFor(header), text, headers, endOfUnread(header, text, lastLeg))) {
    if (itemsRead++ === MAX_ITEMS || address === null) return true
    // An entry that trusts every address says nothing about which of them are proxies.
    if (!address.equals(client) && !entries.some((entry) => !entry.trustsEveryone && entry.trust.has(address))) return true
  }
  return false
}

function hasHopsBehind (client: Address, chain: Chain, lastLeg: Leg, headers: Headers): boolean {
  if (endOfItem(lastLeg.text, lastLeg.start) > 0) return true
  return chain.entries.some(({ header }) => header !== 'x-forwarded-for' && namesAStranger(header, client, chain, lastLeg, headers))
    // This one is read whole, configured or not.
    || (lastLeg.entry.header !== 'x-forwarded-for' && namesAStranger('x-forwarded-for', client, chain, null, headers))
}

export function isRelayed (policy: Policy, { relayed, connection, chain, lastLeg }: Resolution, headers: Headers): boolean {
  if (relayed !== null) return relayed
  const client = lastLeg === null ? connection.peer : lastLeg.named
  if (typeof client === 'string') return false
  if (isProxyWithoutSecret(client, chain, lastLeg, headers)) return true
  return lastLeg === null ? hasSignOfAProxy(policy, headers) : hasHopsBehind(client, chain, lastLeg, headers)
}
