// Features that most applications leave off are imported when asked for, and so get files of their
// own in the bundle.
import { setMaxListeners } from 'node:events'
import type { Address } from '../address/address'
import type { Databases } from '../geo/databases'
import { GeoLookup } from '../geo/lookup'
import type { ContainerWatch } from '../lists/containers/watch'
import { UnknownNameError } from '../lists/items'
import { RangeRegistry } from '../lists/registry'
import { type DeadlineOf, startLists } from '../lists/start-lists'
import type { Logger } from '../logger'
import type { Options } from '../options/schema'
import type { Client } from './client'
import { deniedItemOf } from './denied-item'
import { judge, type Refusal } from './judge'
import { readRules, type Use } from './read-rules'
import {
  askedGuard,
  compileGuard,
  type Guard,
  type GuardToApply,
  type RuleContext,
  type Rules,
} from './rules'

type EngineOptions = Pick<Options, 'ranges' | 'internal' | 'geo' | 'proxies'>

/**
 * What rules say of a client.
 * @example const { admitted, reason, item }: Verdict = ipRanges.check(ip, { deny: 'banned' })
 */
export interface Verdict {
  readonly admitted: boolean
  /** Why the rules refuse the client, or would without `reportOnly`. Otherwise `null`. */
  readonly reason: Refusal | null
  /** The item of `deny` that matched, as it was written. Otherwise `null`. */
  readonly item: string | null
}

const ADMITTED: Verdict = Object.freeze({ admitted: true, reason: null, item: null })

/**
 * Owns all that rules can name: the lists, the databases and the containers. It compiles rules, and
 * every caller has them judged here. Rules can be compiled before `start`, which loads the lists.
 */
export class RuleEngine implements RuleContext {
  private readonly places = new WeakMap<Client, GeoLookup>()

  private constructor(
    private readonly options: EngineOptions,
    private readonly log: Logger,
    private readonly closing: AbortController,
    readonly registry: RangeRegistry,
    readonly containers: ContainerWatch | null,
    readonly databases: Databases | null,
  ) {}

  /**
   * Reaches no network. It opens the databases, since rules are checked against what they hold.
   * With a `base`, it uses that engine's databases and `internal` instead.
   */
  static async create(options: EngineOptions, log: Logger, base?: RuleEngine): Promise<RuleEngine> {
    const closing = new AbortController()
    // Every source of every list listens.
    // Stryker disable next-line CallExpression: Node 20 has a limit here, but Node 24 has none.
    setMaxListeners(0, closing.signal)
    const registry = new RangeRegistry(options, log, base?.registry)
    const containers = await watchContainers(options, registry, log)
    const databases = base?.databases ?? (await openDatabases(options, log, closing.signal))
    return new RuleEngine(options, log, closing, registry, containers, databases)
  }

  /** Loads the lists, and keeps them current. If it rejects, the engine is closed. */
  async start(deadlineOf: DeadlineOf = () => undefined): Promise<void> {
    const { options, registry, log, closing } = this
    try {
      await Promise.all([
        startLists(options.ranges ?? {}, registry, log, deadlineOf, closing.signal),
        this.containers?.start(),
      ])
    } catch (error) {
      // Open connections would keep a process alive that has failed to start.
      this.close()
      throw error
    }
    // Stryker disable next-line OptionalChaining: with `geo`, there are always databases.
    if (options.geo !== undefined) this.databases?.logFirstLoads()
  }

  /** Ends every timer and connection. The lists stay as they are, and can still be asked. */
  close(): void {
    this.closing.abort()
    this.containers?.stop()
    this.registry.close()
  }

  /** For fixed rules. Gives `null` if they are turned off. */
  compileGuard(rules: unknown, option: string): Guard | null {
    return compileGuard(readRules(rules, option, 'fixed'), option, this)
  }

  /** For rules that come with each call. An error may reach a client, so it names no list. */
  // Stryker disable next-line StringLiteral: `readRules` takes any other word for 'asked' too.
  askedGuard(rules: unknown, option: string, use: Use = 'asked'): GuardToApply | null {
    try {
      const guard = askedGuard(readRules(rules, option, use), option, this)
      return guard.written.enabled ? guard : null
    } catch (error) {
      throw error instanceof UnknownNameError ? error.withoutNamesInMessage() : error
    }
  }

  /** The work behind `clientIpAllowed`. */
  allows(rules: unknown, client: Client): boolean {
    const guard = this.askedGuard(rules, 'clientIpAllowed', 'ranges-only') as GuardToApply
    return judge(guard.rules, client, this.placeFor(guard.rules, client)) === null
  }

  /** A guard that is `null` is turned off. */
  verdictOf(guard: GuardToApply | null, client: Client): Verdict {
    if (guard === null) return ADMITTED
    const place = this.placeFor(guard.rules, client)
    const reason = judge(guard.rules, client, place)
    if (reason === null) return ADMITTED
    const item = reason === 'denied' ? deniedItemOf(guard, client.verified as Address, place) : null
    return { admitted: guard.written.reportOnly, reason, item }
  }

  /** A client is looked up once, so that all guards of a request agree. */
  placeOf(client: Client): GeoLookup {
    let place = this.places.get(client)
    if (place === undefined) {
      place = new GeoLookup(this.databases, client.verified)
      this.places.set(client, place)
    }
    return place
  }

  private placeFor({ namesPlaces }: Rules, client: Client): GeoLookup | null {
    return namesPlaces ? this.placeOf(client) : null
  }
}

async function watchContainers(
  { internal }: EngineOptions,
  registry: RangeRegistry,
  log: Logger,
): Promise<ContainerWatch | null> {
  if (registry.containers.size === 0) return null
  const { ContainerWatch } = await import('../lists/containers/watch.js')
  return new ContainerWatch(registry, internal === undefined, log)
}

async function openDatabases(
  { geo }: EngineOptions,
  log: Logger,
  stop: AbortSignal,
): Promise<Databases | null> {
  if (geo === undefined) return null
  const { Databases } = await import('../geo/databases.js')
  return Databases.open(geo, log, stop)
}
