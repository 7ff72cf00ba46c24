import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { MAX_ITEMS } from '../options/presets'
import { isCloudflareWorker } from './cloudflare-worker'
import type { Connection, Peer } from './connection'
import { headerText } from './headers'
import { endOfItem, itemsFromRight, readPlainItem } from './list-items'
import type { Chain, ProxyEntry } from './policy'
import type { Leg, Resolution } from './resolution'
import type { Headers, UnresolvedReason } from './types'

/** Rule 1: why an entry does not apply to this address, if it does not. */
export function whySkipped(
  { trust, secret }: ProxyEntry,
  current: Peer,
  headers: Headers,
): 'not-trusted' | 'secret-mismatch' | null {
  const isTrusted =
    typeof current === 'object' ? trust.has(current) : current === 'unix' && trust.unix
  if (!isTrusted) return 'not-trusted'
  if (secret === null) return null
  return secret.value.matches(headerText(headers, secret.header)) ? null : 'secret-mismatch'
}

/** Anyone can run a Worker, so what it wrote is believed only by an entry that declares it. */
function isUndeclaredWorker({ declaresWorker }: ProxyEntry, named: Address): boolean {
  return isCloudflareWorker(named) && !declaresWorker
}

/** Rule 4: whether an item is one more of the entry's own proxies. */
function isOwnProxy(entry: ProxyEntry, item: Address): boolean {
  return entry.trust.has(item) && !isUndeclaredWorker(entry, item)
}

/**
 * Where x-forwarded-for ends without the `count` items that a platform appended to it. The leftmost
 * of those must be the address that the platform named in its own header. If it is not, this is 0.
 */
function endBeforeOwnItems(text: string, end: number, { named }: Leg, count: number): number {
  let taken = 0
  for (const { address, start } of itemsFromRight(readPlainItem, text, {}, end)) {
    taken++
    if (taken < count) continue
    const isNamed = named instanceof Address && address !== null && address.equals(named)
    return isNamed ? endOfItem(text, start) : 0
  }
  return 0
}

/**
 * Rule 2: where the next item of a header ends, left of what belongs to earlier legs. 0 if there is
 * none.
 */
export function endOfUnread(header: string, text: string, leg: Leg | null, hops = 0): number {
  if (leg === null) return endOfItem(text, text.length)
  if (leg.entry.header === header) return endOfItem(text, leg.start)
  const end = endOfUnread(header, text, leg.previous, hops)
  const { alsoAppends } = leg.entry
  // Stryker disable next-line ConditionalExpression,StringLiteral: a word is not above 0 either.
  if (alsoAppends === 'unknown') return end
  // An entry with several `hops` counts the platform's items itself.
  const passesOver = header === 'x-forwarded-for' && alsoAppends > 0 && hops <= 1
  return passesOver ? endBeforeOwnItems(text, end, leg, alsoAppends) : end
}

/**
 * Follows a request back from the peer through the declared proxies, by the five rules of
 * docs/plugin/trust-model.md. A caller that does not keep the result may pass a `scratch` address
 * for the first leg to reuse.
 */
export function walk(
  chain: Chain,
  connection: Connection,
  headers: Headers,
  scratch?: Address,
): Resolution {
  const { entries } = chain
  let current: Peer | UnresolvedReason = connection.peer
  let peerEntry: ProxyEntry | null = null
  let lastLeg: Leg | null = null
  let itemsRead = 0
  let forgeable = false

  for (let index = 0; index < entries.length; index++) {
    const entry = entries[index]
    // 1. The entry must apply to the current address.
    if (whySkipped(entry, current as Peer, headers) !== null) continue
    if (lastLeg === null) peerEntry = entry
    else if (isUndeclaredWorker(entry, current as Address)) continue
    // 2. Its header is read from the right.
    const text = headerText(headers, entry.header) ?? ''
    const end: number = endOfUnread(entry.header, text, lastLeg, entry.hops)
    // 3. With no item left, it is skipped, unless it is required.
    if (end === 0 && !entry.required) continue
    // 4. It takes `hops` items, or else items until one is outside its `trust`.
    const item: Address = lastLeg === null && scratch !== undefined ? scratch : new Address()
    let named: Leg['named'] = 'header-missing'
    let start = end
    let taken = 0
    for (let next = end; next > 0;) {
      if (++itemsRead > MAX_ITEMS) {
        named = 'too-many-items'
        break
      }
      const found = entry.readItem(text, next, item, headers)
      start = found < 0 ? ~found : found
      named = found < 0 ? 'not-an-address' : item
      if (++taken === entry.hops) break
      next = endOfItem(text, start)
      // A further item, if there is one, replaces this reason.
      if (entry.hops > 0) named = 'too-few-hops'
      else if (next === 0 || named === 'not-an-address' || !isOwnProxy(entry, item)) break
    }
    lastLeg = { entry, text, start, end, taken, named, previous: lastLeg }
    // 5. The last of them is the current address. Anything else ends the walk, and so does an edge.
    current = named
    forgeable ||= entry.forgeable
    // Stryker disable next-line ConditionalExpression,StringLiteral: no entry applies to a reason.
    if (typeof current === 'string') break
    if (entry.edge) break
  }

  if (lastLeg !== null && typeof current !== 'string' && isCloudflareWorker(current)) {
    current = 'not-an-address'
  }
  if (typeof current === 'string') {
    return {
      status: 'unresolved',
      reason: current === 'unix' ? 'no-peer' : current,
      ip: null,
      verified: null,
      connection,
      chain,
      peerEntry,
      lastLeg,
      relayed: null,
    }
  }
  const ip = formatAddress(current)
  if (forgeable) {
    return {
      status: 'claimed',
      reason: 'forgeable-header',
      ip,
      verified: null,
      connection,
      chain,
      peerEntry,
      lastLeg,
      relayed: null,
    }
  }
  return {
    status: lastLeg === null ? 'direct' : 'forwarded',
    reason: null,
    ip,
    verified: current,
    connection,
    chain,
    peerEntry,
    lastLeg,
    relayed: null,
  }
}
