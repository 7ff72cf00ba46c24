import { formatAddress } from '../address/format'
import type { Peer } from '../resolve/connection'
import { endOfItem } from '../resolve/list-items'
import type { ProxyEntry } from '../resolve/policy'
import { itemsTaken, legsOf, type Resolution } from '../resolve/resolution'
import type { Headers } from '../resolve/types'
import { whySkipped } from '../resolve/walk'

export type SkipReason = 'not-trusted' | 'secret-mismatch' | 'header-missing'

/** One decision of a walk. */
export type Step =
  | { readonly entry: ProxyEntry; readonly skipped: SkipReason }
  | {
      readonly entry: ProxyEntry
      readonly item: string
      readonly address: string | null
      readonly unread: string
    }

/** A resolution with the steps that led to it. */
export interface Trace {
  readonly resolution: Resolution
  readonly steps: readonly Step[]
  readonly headers: Headers
}

/** Spells out a finished walk: each item that it took, and why it passed over the other entries. */
export function trace(resolution: Resolution, headers: Headers): Trace {
  const legs = legsOf(resolution)
  const steps: Step[] = []
  let current: Peer = resolution.connection.peer
  if (current === 'no-peer' || current === 'proxy-header-missing') {
    return { resolution, steps, headers }
  }
  for (const entry of resolution.chain.entries) {
    const leg = legs.find((each) => each.entry === entry)
    if (leg === undefined || leg.end === 0) {
      steps.push({ entry, skipped: whySkipped(entry, current, headers) ?? 'header-missing' })
    }
    if (leg === undefined) continue
    for (const { text, address, start } of itemsTaken(leg, headers)) {
      steps.push({
        entry,
        item: text,
        address: address === null ? null : formatAddress(address),
        unread: leg.text.slice(0, endOfItem(leg.text, start)).trim(),
      })
    }
    if (typeof leg.named === 'string' || entry.edge) break
    current = leg.named
  }
  return { resolution, steps, headers }
}
