// Fastify shows a route's hooks only by name. So each hook that guards gets a name of its own, by
// which the audit finds out what it does. Every copy of this package shares the one directory.
import type { Address } from '../../core/address/address'
import type { AuditedGuard, AuditVerdict } from '../../../types/audit'
import type { HookSpec } from '../guards/hooks'

/** One guard, as the audit sees it. */
export interface Checkpoint {
  readonly describe: () => AuditedGuard
  /** What it leaves of a route's access. Lists change, so this is asked each time. */
  readonly access: () => 'allow-list' | 'deny-list' | 'open'
  /** `null` if it lets the client pass. */
  readonly refusalOf: (client: Address) => AuditVerdict | null
}

/** A route whose declaration a gate saw. */
export interface Declaration {
  readonly method: string
  readonly url: string
  readonly constraints: Record<string, unknown>
  /** `null` if the flags changed at a time when the gate could not see it. */
  readonly checkpoints: readonly Checkpoint[] | null
}

export interface GateRole {
  readonly kind: 'gate'
  readonly declarations: () => Declaration[]
  /** Absent from the gate that only shuts the routes which no registration covers. */
  readonly checkpointsOfHook?: (spec: HookSpec) => Checkpoint[]
}

export interface HookRole {
  readonly kind: 'hook'
  readonly spec: HookSpec
  /** The registration that the hook keeps to, wherever it is used. */
  readonly owner: GateRole | undefined
}

export type Role = GateRole | HookRole

interface Directory {
  count: number
  readonly roles: Map<string, WeakRef<Role>>
}

// If one of the interfaces above changes, so must the number.
const DIRECTORY = Symbol.for('fastify-client-ip.audit.1')
const shared = globalThis as { [DIRECTORY]?: Directory }
const directory = (shared[DIRECTORY] ??= { count: 0, roles: new Map() })

// Only the hook keeps its role alive, so the directory holds on to no closed application.
const ROLE = Symbol('role')
const cleaner = new FinalizationRegistry((name: string) => directory.roles.delete(name))

export function nameForAudit<Hook extends { name: string }>(hook: Hook, role: Role): Hook {
  const name = `${hook.name}#${++directory.count}`
  directory.roles.set(name, new WeakRef(role))
  cleaner.register(role, name)
  return Object.defineProperties(hook, { name: { value: name }, [ROLE]: { value: role } })
}

export function roleOf(hookName: string): Role | undefined {
  return directory.roles.get(hookName)?.deref()
}
