// The public face of an engine: `app.ipRanges`, and what `openRanges` gives.
import type { ListEntry } from '../lists/editable/editable-list'
import type { ListStatus } from '../lists/registry'
import type { GuardOptions, Ranges } from '../options/types'
import type { ClientIpInfo } from '../resolve/types'
import { clientOf } from './client'
import { type Access, accessUnder, describeGuard, type GuardDescription } from './describe'
import type { RuleEngine, Verdict } from './engine'
import type { GuardToApply } from './rules'

/** An address, which is taken as verified, or a `clientIpInfo`. Anything else is refused. */
type AskedClient = string | Pick<ClientIpInfo, 'verifiedIp' | 'relayed'> | null | undefined

/**
 * Rules that have been checked. They follow the lists that they name.
 * @example const officeOnly: CompiledRules = app.ipRanges.compile({ allow: 'office' })
 */
export interface CompiledRules {
  /** As `ipRanges.check`, but it never throws. */
  check: (client: AskedClient) => Verdict
  /** The rules as the audit shows them. */
  describe: () => GuardDescription & { readonly access: Access }
}

/**
 * The named lists, and rules over them.
 * @example const isBanned = (ipRanges: IpRanges, ip: string) => !ipRanges.check(ip, rules).admitted
 */
export interface IpRanges {
  /**
   * Gives a guard's verdict on a client. It sends and logs nothing, and throws only for malformed
   * rules. An empty or `null` `allow` admits nobody.
   * @example const { admitted } = ipRanges.check(request.clientIpInfo, { deny: 'banned' })
   */
  check: (client: AskedClient, rules: GuardOptions) => Verdict
  /**
   * Checks rules now, as `ipGuard` does, so that a mistake or an empty `allow` stops start-up.
   * @example const officeOnly = ipRanges.compile({ allow: 'office' })
   */
  compile: (rules: GuardOptions) => CompiledRules
  /**
   * Replaces a named list at once, everywhere that it is used. If it throws, the list is unchanged.
   */
  set: (name: string, ranges: Ranges) => void
  /**
   * Adds addresses, blocks, intervals or a `clientIpKey` to a list that was declared as `[]` or
   * with `redis`, for `ttl` milliseconds or for good. An entry that is there already keeps the
   * later of its two ends. One bad range rejects the call, and changes nothing.
   * @example await app.ipRanges.add('banned', request.clientIpKey, { ttl: 600_000 })
   */
  add: (name: string, ranges: Ranges, options?: { ttl?: number }) => Promise<void>
  /**
   * Removes those very entries, however they are spelled, and none that overlaps them. Gives the
   * number that it removed.
   */
  remove: (name: string, ranges: Ranges) => Promise<number>
  /** The entries of a list that takes `add`, in no order. */
  entries: (name: string) => Promise<ListEntry[]>
  /**
   * Loads a list's source now, in this process. It rejects if that fails, or is too soon for the
   * publisher, and the last good list stays.
   */
  reload: (name: string) => Promise<void>
  /** The state of each list in the `ranges` option. */
  status: () => ListStatus[]
}

const engines = new WeakMap<object, RuleEngine>()

export function engineBehind(ipRanges: unknown): RuleEngine | undefined {
  return engines.get(Object(ipRanges))
}

export function ipRangesOf(engine: RuleEngine): IpRanges {
  const { registry } = engine
  // A copy, since the engine gives all admitted clients the same object.
  const verdictOf = (guard: GuardToApply | null, client: unknown): Verdict => ({
    ...engine.verdictOf(guard, clientOf(client)),
  })

  const ipRanges: IpRanges = {
    check: (client, rules) => verdictOf(engine.askedGuard(rules, 'check'), client),
    compile(rules) {
      const guard = engine.compileGuard(rules, 'compile')
      const description = (): GuardDescription =>
        guard === null ? { reportOnly: false } : describeGuard(guard)
      return {
        check: (client) => verdictOf(guard, client),
        describe: () => ({ access: accessUnder(guard), ...description() }),
      }
    },
    set: (name, ranges) => registry.set(name, ranges),
    add: async (name, ranges, options) => registry.editorOf(name).add(ranges, options),
    remove: async (name, ranges) => registry.editorOf(name).remove(ranges),
    entries: async (name) => registry.editorOf(name).entries(),
    reload: (name) => registry.reload(name),
    status: () => registry.status(),
  }
  engines.set(ipRanges, engine)
  return ipRanges
}
