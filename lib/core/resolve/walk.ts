import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { MAX_ITEMS } from '../options/presets'
import type { Connection, Peer } from './connection'
import { headerText } from './headers'
import { endOfItem } from './list-items'
import type { Chain, ProxyEntry } from './policy'
import type { Leg, Resolution } from './resolution'
import type { Headers, UnresolvedReason } from './types'

/** Rule 1: why an entry does not apply to this address, if it does not. */
export function whySkipped ({ trust, secret }: ProxyEntry, current: Peer, headers: Headers): 'not-trusted' | 'secret-mismatch' | null {
  if (!(typeof current === 'object' ? trust.has(current) : current === 'unix' && trust.unix)) return 'not-trusted'
  return secret === null || secret.value.matches(headerText(headers, secret.header)) ? null : 'secret-mismatch'
}

/** Rule 2: where the next item of a header ends, left of what earlier legs took from it. 0 if there is none. */
export function endOfUnread (header: string, text: string, lastLeg: Leg | null): number {
  let leg = lastLeg
  while (leg !== null && leg.entry.header !== header) leg = leg.previous
  return endOfItem(text, leg === null ? text.length : leg.start)
}

/** Rule 4: takes `hops` items, or else items until one is outside `trust`. */
function takeItems (entry: ProxyEntry, text: string, end: number, headers: Headers, previous: Leg | null): Leg {
  const { readItem, hops, trust } = entry
  const address = new Address()
  let named: Leg['named'] = 'header-missing'
  let itemsRead = previous === null ? 0 : previous.itemsRead
  let start = end
  for (let taken = 1, next = end; next > 0; taken++) {
    if (++itemsRead > MAX_ITEMS) {
      named = 'too-many-items'
      break
    }
    const found = readItem(text, next, address, headers)
    start = found < 0 ? ~found : found
    named = found < 0 ? 'not-an-address' : address
    next = endOfItem(text, start)
    if (hops === 0 ? found < 0 || next === 0 || !trust.has(address) : taken === hops) break
    if (next === 0) named = 'too-few-hops'
  }
  return { entry, text, start, end, itemsRead, named, previous }
}

/** Follows a request back from the peer through the declared proxies, by the five rules of docs/trust-model.md. */
export function walk (chain: Chain, connection: Connection, headers: Headers): Resolution {
  const { entries } = chain
  let current: Peer | UnresolvedReason = connection.peer
  let peerEntry: ProxyEntry | null = null
  let lastLeg: Leg | null = null
  let forgeable = false

  for (let index = 0; index < entries.length; index++) {
    const entry = entries[index]
    // 1. The entry must apply to the current address.
    if (whySkipped(entry, current as Peer, headers) !== null) continue
    if (lastLeg === null) peerEntry = entry
    // 2. Its header is read from the right.
    const text = headerText(headers, entry.header) ?? ''
    const end = endOfUnread(entry.header, text, lastLeg)
    // 3. With no item left, it is skipped, unless it is required.
    if (end === 0 && !entry.required) continue
    // 4. It takes its items.
    lastLeg = takeItems(entry, text, end, headers, lastLeg)
    // 5. The last of them is the current address. Anything else ends the walk, and so does an edge.
    current = lastLeg.named
    forgeable ||= entry.forgeable
    if (typeof current === 'string' || entry.edge) break
  }

  if (typeof current === 'string') {
    return { status: 'unresolved', reason: current === 'unix' ? 'no-peer' : current, ip: null, verified: null, connection, chain, peerEntry, lastLeg, relayed: null }
  }
  const ip = formatAddress(current)
  return forgeable
    ? { status: 'claimed', reason: 'forgeable-header', ip, verified: null, connection, chain, peerEntry, lastLeg, relayed: null }
    : { status: lastLeg === null ? 'direct' : 'forwarded', reason: null, ip, verified: current, connection, chain, peerEntry, lastLeg, relayed: null }
}
