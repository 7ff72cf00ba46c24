import type { Address } from '../address/address'
import type { Connection } from './connection'
import { type Item, itemsFromRight } from './list-items'
import type { Chain, ProxyEntry } from './policy'
import type { ClaimReason, Headers, UnresolvedReason } from './types'

/** What one entry took from its header. */
export interface Leg {
  readonly entry: ProxyEntry
  /** The header's value. The items taken stand from `start` up to `end`. */
  readonly text: string
  readonly start: number
  readonly end: number
  /** How many items that is. */
  readonly taken: number
  /** The last item taken, or why there is none. */
  readonly named: Address | UnresolvedReason
  /** The leg nearer to the application. */
  readonly previous: Leg | null
}

/** How far a walk went. */
export interface Route {
  readonly connection: Connection
  readonly chain: Chain
  /** The entry that applied to the peer. */
  readonly peerEntry: ProxyEntry | null
  readonly lastLeg: Leg | null
  /**
   * Whether the request shows signs of an undeclared proxy, or `null` if that has not been worked
   * out. It is always worked out for a local client, since guards refuse only local clients for it.
   */
  readonly relayed: boolean | null
}

/** The answer for one request. `verified` is the address that no client could have chosen. */
export type Resolution = Route &
  (
    | {
        readonly status: 'direct' | 'forwarded'
        readonly reason: null
        readonly ip: string
        readonly verified: Address
      }
    | {
        readonly status: 'claimed'
        readonly reason: ClaimReason
        readonly ip: string
        readonly verified: Address | null
      }
    /** `ip` is the peer under `onUnresolved: 'peer'`. */
    | {
        readonly status: 'unresolved'
        readonly reason: UnresolvedReason
        readonly ip: string | null
        readonly verified: null
      }
  )

/** The legs of a walk, nearest to the application first. */
export function legsOf({ lastLeg }: Pick<Route, 'lastLeg'>): Leg[] {
  const legs: Leg[] = []
  for (let leg = lastLeg; leg !== null; leg = leg.previous) legs.unshift(leg)
  return legs
}

export function itemsTaken({ entry, text, start, end }: Leg, headers: Headers): Item[] {
  return [...itemsFromRight(entry.readItem, text, headers, end, start)]
}
