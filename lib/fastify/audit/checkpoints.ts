// Turns the guards that judge requests into what the audit lists and asks.
import type { AuditedGuard, AuditVerdict } from '../../../types/audit'
import { GeoLookup } from '../../core/geo/lookup'
import { familyCovered } from '../../core/lists/coverage'
import { itemsOf } from '../../core/lists/items'
import { judge } from '../../core/rules/judge'
import type { Guard } from '../../core/rules/rules'
import { findingOf, type Gatekeeper } from '../guards/gatekeeper'
import type { HookSpec } from '../guards/hooks'
import type { Checkpoint } from './names'

type Origin = AuditedGuard['from']

function accessUnder(guard: Guard): ReturnType<Checkpoint['access']> {
  if (guard.reportOnly) return 'open'
  // `any` has other spellings, such as 0.0.0.0/0, and a named list may hold one.
  if (guard.allow !== null && familyCovered(guard.allow.ranges) === undefined) return 'allow-list'
  return guard.deny === null ? 'open' : 'deny-list'
}

// Thousands of routes may share one guard, so its rules are split into items only once.
const itemsByGuard = new WeakMap<Guard, object>()

function describe(guard: Guard, from: Origin): AuditedGuard {
  if (!itemsByGuard.has(guard)) {
    const rules = Object.entries(guard.written).map(([key, ranges]) => [
      key,
      Object.freeze(itemsOf(ranges)),
    ])
    itemsByGuard.set(guard, Object.fromEntries(rules))
  }
  return { from, ...itemsByGuard.get(guard), reportOnly: guard.reportOnly }
}

function checkpointOf(guard: Guard, from: Origin, gatekeeper: Gatekeeper): Checkpoint {
  return {
    describe: () => describe(guard, from),
    access: () => accessUnder(guard),
    refusalOf(client) {
      if (guard.reportOnly) return null
      const geo = new GeoLookup(gatekeeper.ruleContext.databases, client)
      const reason = judge(guard, { verified: client, relayed: false }, geo)
      if (reason === null) return null
      const { item } = findingOf(guard, reason, { verified: client }, geo)
      return { admitted: false, reason, item }
    },
  }
}

/** A guard that is malformed, or that no registration covers, refuses everyone. */
export function closedCheckpoint(from: Origin, reason: AuditVerdict['reason']): Checkpoint {
  return {
    describe: () => ({ from, allow: [], reportOnly: false }),
    access: () => 'allow-list',
    refusalOf: () => ({ admitted: false, reason, item: null }),
  }
}

export function checkpointsOfHook(spec: HookSpec, gatekeeper: Gatekeeper): Checkpoint[] {
  try {
    const guard = gatekeeper.guardOfHook(spec)
    return guard === null ? [] : [checkpointOf(guard, 'hook', gatekeeper)]
  } catch {
    return [closedCheckpoint('hook', 'malformed-flag')]
  }
}

/** `guardsOf` throws if a flag is malformed. */
export function checkpointsOfFlags(
  guardsOf: () => readonly Guard[],
  gatekeeper: Gatekeeper,
): Checkpoint[] {
  try {
    return guardsOf().map((guard) =>
      checkpointOf(guard, guard === gatekeeper.filter ? 'filter' : 'flag', gatekeeper),
    )
  } catch {
    return [closedCheckpoint('flag', 'malformed-flag')]
  }
}
