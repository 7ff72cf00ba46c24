import { isDeepStrictEqual } from 'node:util'
import type { FastifyRequest } from 'fastify'
import { ClientIpError } from '../../core/options/errors'
import type { Logger } from '../../core/logger'
import { propertiesOf } from '../../core/options/properties'
import { flagSchema } from '../../core/options/schema'
import { validate } from '../../core/options/validate'
import type { RuleEngine } from '../../core/rules/engine'
import { type ReadRules, readRules } from '../../core/rules/read-rules'
import type { Guard } from '../../core/rules/rules'
import { FLAGS, lookalikesIn } from './flag-mistakes'
import { type HookSpec, makesHooks, rulesFunctionOf, specOfHook } from './hook-spec'
import { NOT_FOUND_ROUTE } from './refusal-log'

export const GUARD_STAGES = ['onRequest', 'preParsing', 'preValidation', 'preHandler']
// By the time that these run, the handler has.
const LATE_STAGES = ['preSerialization', 'onSend', 'onResponse']

// Fastify copies a route's config, but not the rules in it, which the application may change later.
// So the config also carries them as they were read when the route was declared.
const DECLARED = Symbol('ipFilter as declared')

/** In the config of our own routes: tells the requests that `filter` does not apply to. */
export const SKIPS_FILTER = Symbol('skips filter')

interface RouteConfig {
  readonly url?: string
  readonly [SKIPS_FILTER]?: RoutePlan['skipsFilter']
  [DECLARED]?: { readonly given: unknown; readonly rules: ReadRules }
}

export interface RoutePlan {
  readonly guards: readonly Guard[]
  readonly allowsUnresolved: boolean
  readonly skipsFilter: ((request: FastifyRequest) => boolean) | undefined
}

export function hooksIn(options: object, stages: readonly string[]): unknown[] {
  return stages.flatMap((stage) => (options as Record<string, unknown>)[stage] ?? [])
}

/** Works out which guards apply to each route, from `filter`, its flags and its hooks. */
export class RouteGuards {
  readonly internalOnly: Guard
  /** `null` if the option is not set, or is turned off. */
  readonly filter: Guard | null
  private readonly byConfig = new WeakMap<object, RoutePlan>()
  private readonly byRules = new WeakMap<object, Guard | null>()
  private readonly lastReadings = new WeakMap<object, ReadRules>()
  private readonly warned = new Set<string>()

  constructor(
    filter: unknown,
    private readonly engine: RuleEngine,
    private readonly log: Logger,
  ) {
    this.internalOnly = engine.compileGuard({ allow: 'internal' }, 'internal') as Guard
    this.filter = filter === undefined ? null : engine.compileGuard(filter, 'filter')
  }

  /** Throws if the hook names a list that this registration lacks. `null` if it is turned off. */
  ofHook(hook: HookSpec): Guard | null {
    return hook.name === 'internalOnly' ? this.internalOnly : this.guardOf(hook.rules, hook.name)
  }

  /** Throws if the hook's rules are malformed. Those of a function cannot be known yet. */
  checkHook(hook: HookSpec): void {
    if (rulesFunctionOf(hook) === undefined) this.ofHook(hook)
  }

  /** `filter` and the flags in a route's config. Throws if a flag is malformed. */
  ofRoute(config: RouteConfig): RoutePlan {
    let plan = this.byConfig.get(config)
    if (plan === undefined) {
      plan = this.compile(config, `route ${config.url ?? NOT_FOUND_ROUTE} config`)
      this.byConfig.set(config, plan)
    }
    return plan
  }

  /** The start-up check, for the routes that are declared after the plugin has loaded. */
  check(route: { url: string; config?: object }): void {
    this.checkPlacement(route)
    const option = `route ${route.url} config`
    const { ipFilter: given } = propertiesOf(route.config ?? {}, FLAGS)
    if (given !== undefined && given !== false) {
      if (!Object.isExtensible(route.config)) route.config = { ...route.config }
      const rules = this.read(given, `${option}.ipFilter`)
      Object.assign(route.config as object, { [DECLARED]: { given, rules } })
    }
    this.compile(route.config ?? {}, option)
    for (const hook of hooksIn(route, GUARD_STAGES)) {
      const spec = specOfHook(hook)
      if (spec !== undefined) this.checkHook(spec)
    }
  }

  /** The part of that check which holds for the routes of other contexts too. */
  checkPlacement(route: { url: string }): void {
    const option = `route ${route.url}`
    if (hooksIn(route, LATE_STAGES).some(specOfHook)) {
      const problem = `a guard in ${LATE_STAGES.join(', ')} would run after the handler.`
      throw new ClientIpError('INVALID_OPTION', option, problem, 'Put it in onRequest.')
    }
    if (hooksIn(route, GUARD_STAGES).some(makesHooks)) {
      const problem = 'ipGuard makes a hook, and is not one itself.'
      throw new ClientIpError('INVALID_OPTION', option, problem, 'Write ipGuard({ allow: … }).')
    }
    this.reportLookalikes(
      route,
      [...GUARD_STAGES, 'config'],
      `${option} `,
      (flag) => `it has no effect here. Write { config: { ${flag}: … } }.`,
    )
  }

  private reportLookalikes(
    holder: object,
    known: readonly string[],
    path: string,
    describe: (flag: string) => string,
  ): void {
    for (const { key, flag, certain } of lookalikesIn(holder, known, this.engine)) {
      if (certain) throw new ClientIpError('UNKNOWN_OPTION', path + key, describe(flag))
      this.warnOnce(
        path + key,
        `guards nothing. If it is meant to, write { config: { ${flag}: … } }.`,
      )
    }
  }

  /** An unset variable looks like this, but so does a guard that is off on purpose. */
  warnIfUndefined(holder: object, key: string, path = ''): void {
    if (!(key in holder) || Reflect.get(holder, key) !== undefined) return
    this.warnOnce(path + key, 'is undefined, so it guards nothing. If you mean that, leave it out.')
  }

  private warnOnce(option: string, problem: string): void {
    if (!this.warned.has(option)) this.log.warn({ option }, `${option} ${problem}`)
    this.warned.add(option)
  }

  private compile(config: RouteConfig, option: string): RoutePlan {
    this.reportLookalikes(
      config,
      FLAGS,
      `${option}.`,
      (flag) => `there is no such flag. Did you mean "${flag}"?`,
    )
    for (const flag of FLAGS) this.warnIfUndefined(config, flag, `${option}.`)
    const { internalOnly = false, ipFilter, allowUnresolved } = propertiesOf(config, FLAGS)
    validate(flagSchema, internalOnly, `${option}.internalOnly`)

    const guards: Array<Guard | null> = []
    if (ipFilter !== false) guards.push(this.filter)
    if (internalOnly) guards.push(this.internalOnly)
    if (ipFilter !== false && ipFilter !== undefined) {
      const path = `${option}.ipFilter`
      // A not-found handler has no URL, and no copy: its config may be that of an earlier route.
      const declared = config.url === undefined ? undefined : config[DECLARED]
      const rules = declared?.given === ipFilter ? declared.rules : this.read(ipFilter, path)
      guards.push(this.guardOf(rules, path))
    }
    return {
      guards: guards.filter((guard) => guard !== null),
      allowsUnresolved: allowUnresolved === true,
      skipsFilter: config[SKIPS_FILTER],
    }
  }

  /** Thousands of routes may share one object. While it is unchanged, they share one guard. */
  private read(given: unknown, option: string): ReadRules {
    const rules = readRules(given, option, 'fixed')
    const last = this.lastReadings.get(given as object)
    if (isDeepStrictEqual(last, rules)) return last as ReadRules
    this.lastReadings.set(given as object, rules)
    return rules
  }

  private guardOf(rules: object, option: string): Guard | null {
    const known = this.byRules.get(rules)
    if (known !== undefined) return known
    const guard = this.engine.compileGuard(rules, option)
    this.byRules.set(rules, guard)
    return guard
  }
}
