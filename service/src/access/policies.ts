import type { ClientIpInfo, CompiledRules, IpRanges, ListStatus, Verdict } from 'fastify-client-ip'
import type { Policy } from '../config/file'
import { describeMatch, type PathMatch, type Paths } from './paths'

// These stand for a policy's name in the log and the metrics. No policy can have such a name.
export const GLOBAL = '(global)'
const UNKNOWN = '(unknown)'

export interface CompiledPolicy {
  readonly written: Policy
  readonly rules: CompiledRules
}

/** The reasons that the service has besides the plugin's. */
export const OWN_REASONS = ['unknown-policy', 'unnamed-client', 'unnamed-path'] as const
type OwnReason = (typeof OWN_REASONS)[number]

/** Why a policy refuses a client, or would without `reportOnly`. */
export interface Finding {
  readonly policy: string
  /** The entry of `paths` that named the policy. */
  readonly match?: PathMatch
  readonly reason: NonNullable<Verdict['reason']> | OwnReason
  /** The item of `deny` that matched. */
  readonly item: string | null
  readonly reportOnly: boolean
}

export interface PolicyDescription {
  /** What ALLOW, DENY and their files say, or `null` if none of them is set. */
  readonly global: Policy | null
  readonly policies: Record<string, Policy>
  /** The policy of each prefix. */
  readonly paths: Record<string, string>
  /** The number of ranges in each named list. */
  readonly lists: Record<string, number>
}

type Client = string | ClientIpInfo

/** The policy of a finding and, under `paths`, why it applied: for the log and explain route. */
export function sourceOf({ policy, match }: Finding): object {
  if (match === undefined) return { policy }
  const { prefix, pathRule, oddity } = match
  return { policy, prefix, pathRule, oddity, note: describeMatch(match) }
}

export function outright(policy: string, reason: Finding['reason']): Finding {
  return { policy, reason, item: null, reportOnly: false }
}

function findingUnder(policy: string, { rules }: CompiledPolicy, client: Client): Finding | null {
  const { admitted, reason, item } = rules.check(client)
  return reason === null ? null : { policy, reason, item, reportOnly: admitted }
}

/** The lists and policies in force. A reload replaces them whole. */
export class Policies {
  /** Without ALLOW and DENY, `global` still refuses the unverified and the relayed. */
  constructor(
    readonly ipRanges: IpRanges,
    readonly global: CompiledPolicy & { readonly isSet: boolean },
    readonly named: ReadonlyMap<string, CompiledPolicy>,
    readonly paths: Paths,
    readonly close: () => Promise<void>,
  ) {}

  /** Judges a client under ALLOW and DENY, the policy if one is named, and that of each match. */
  findingOf(client: Client, name?: string, matches: readonly PathMatch[] = []): Finding | null {
    if (name !== undefined && !this.named.has(name)) return outright(UNKNOWN, 'unknown-policy')
    const global = findingUnder(GLOBAL, this.global, client)
    if (global !== null) return global

    // An oddity gets the blame only if the prefix that the path really has would admit the client.
    const plainestFirst = matches.toSorted((left, right) => left.pathRule - right.pathRule)
    const findings = [
      ...(name === undefined ? [] : this.findingsUnder(name, client)),
      ...plainestFirst.flatMap((match) => this.findingsUnder(match.policy, client, match)),
    ]
    // A policy that only reports must not stand in for one that refuses.
    return findings.find(({ reportOnly }) => !reportOnly) ?? findings[0] ?? null
  }

  /** What ALLOW and DENY, and each policy by itself, have against a client. */
  everyFindingOf(client: Client): Finding[] {
    const named = [...this.named.keys()].flatMap((name) => this.findingsUnder(name, client))
    return [findingUnder(GLOBAL, this.global, client) ?? [], named].flat()
  }

  private findingsUnder(name: string, client: Client, match?: PathMatch): Finding[] {
    const finding = findingUnder(name, this.named.get(name) as CompiledPolicy, client)
    return finding === null ? [] : [{ ...finding, match }]
  }

  lists(): ListStatus[] {
    return this.ipRanges.status()
  }

  describe(): PolicyDescription {
    return {
      global: this.global.isSet ? this.global.written : null,
      policies: Object.fromEntries([...this.named].map(([name, { written }]) => [name, written])),
      paths: Object.fromEntries(this.paths.rules.map(({ prefix, policy }) => [prefix, policy])),
      lists: Object.fromEntries(this.lists().map(({ name, size }) => [name, size])),
    }
  }
}
