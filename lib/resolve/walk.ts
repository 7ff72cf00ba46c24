import type { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { headerText } from './headers'
import type { Chain, ProxyEntry } from './policy'
import { type Headers, MAX_ITEMS, type UnresolvedReason } from './types'

export type SkipReason = 'not-trusted' | 'secret-mismatch' | 'header-missing'

/** One decision of a walk, for the explain route. */
export type Step =
  | { readonly entry: ProxyEntry, readonly skipped: SkipReason }
  | { readonly entry: ProxyEntry, readonly item: string, readonly address: string | null, readonly unread: string }

/**
 * Follows a request back from the peer through the declared proxies (docs/trust-model.md gives the rules).
 * The fields describe the latest run, so that a run needs no record of its own.
 */
export class Walk {
  failure: UnresolvedReason | null = null
  /** The entry that applied to the peer. */
  peerEntry: ProxyEntry | null = null
  /** The entry that named the client, or at which the walk failed. */
  lastEntry: ProxyEntry | null = null
  forgeable = false
  /** The walk ended at the address of a `required` proxy, which lacked its secret. */
  endedAtProxy = false

  /**
   * Gives the client, which is `peer` or `item`, or `null` with a `failure`. Header items are parsed into `item`.
   * `peer` is `null` on a Unix socket. `believed` and `steps` collect a record when they are given.
   */
  run (chain: Chain, peer: Address | null, headers: Headers, item: Address, believed: string[] | null, steps: Step[] | null): Address | null {
    const { entries, readers } = chain
    for (let index = 0; index < readers.length; index++) readers[index].open(headers)
    this.failure = this.peerEntry = this.lastEntry = null
    this.forgeable = this.endedAtProxy = false
    let current = peer
    let itemsRead = 0

    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index]
      const { reader, trust, hops, secret } = entry
      if (!(current === null ? trust.unix : trust.has(current))) {
        steps?.push({ entry, skipped: 'not-trusted' })
        continue
      }
      if (secret !== null && !secret.value.matches(headerText(headers, secret.header))) {
        steps?.push({ entry, skipped: 'secret-mismatch' })
        if (entry.ownsItsAddresses) this.endedAtProxy = true
        continue
      }
      if (itemsRead === 0) this.peerEntry = entry
      if (!reader.hasMore()) {
        steps?.push({ entry, skipped: 'header-missing' })
        if (entry.required) return this.fail('header-missing', entry)
        continue
      }

      for (let taken = 1; ; taken++) {
        if (++itemsRead > MAX_ITEMS) return this.fail('too-many-items', entry)
        if (believed !== null && current !== null) believed.push(formatAddress(current))
        current = reader.take(item) ? item : null
        steps?.push({ entry, item: reader.lastItem(), address: current === null ? null : formatAddress(current), unread: reader.unread() })
        if (hops === 0) {
          if (current === null || !reader.hasMore() || !trust.has(current)) break
        } else {
          if (taken === hops) break
          if (!reader.hasMore()) return this.fail('too-few-hops', entry)
        }
      }
      if (current === null) return this.fail('not-an-address', entry)
      this.lastEntry = entry
      this.endedAtProxy = false
      if (entry.forgeable) this.forgeable = true
      if (entry.edge) break
    }
    if (current === null) this.failure = 'no-peer'
    return current
  }

  private fail (reason: UnresolvedReason, entry: ProxyEntry): null {
    this.failure = reason
    this.lastEntry = entry
    return null
  }
}
