// Tells people what a guard does, without a client.
import { familyCovered } from '../lists/coverage'
import { RANGE_KEYS } from '../options/schema'
import type { Guard } from './rules'

/** Who gets in: only the clients that are named, all but those, or everyone. */
export type Access = 'allow-list' | 'deny-list' | 'open'

/** A guard's rules, with their items as they were written. */
export interface GuardDescription {
  readonly allow?: readonly string[]
  readonly deny?: readonly string[]
  readonly except?: readonly string[]
  readonly reportOnly: boolean
}

/** Lists change, so the answer may too. */
export function accessUnder(guard: Guard | null): Access {
  if (guard === null || guard.written.reportOnly) return 'open'
  const { allow, deny } = guard.rules
  // `any` has other spellings, such as 0.0.0.0/0, and a named list may hold one.
  if (allow !== null && familyCovered(allow.ranges) === undefined) return 'allow-list'
  return deny === null ? 'open' : 'deny-list'
}

export function describeGuard({ written }: Guard): GuardDescription {
  const entries = RANGE_KEYS.flatMap((key) => (written[key] ? [[key, written[key]]] : []))
  return { ...Object.fromEntries(entries), reportOnly: written.reportOnly }
}
