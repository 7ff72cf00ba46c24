import { Type } from '@sinclair/typebox'
import { ClientIpError } from '../errors'
import { nearest } from '../options/suggest'
import { validate } from '../options/validate'
import type { RangeRegistry } from '../ranges/registry'
import { compileGuard, type Guard } from './rules'

const FLAGS = ['internalOnly', 'ipFilter']
const internalOnlySchema = Type.Boolean({ description: 'true or false' })

interface RouteConfig {
  readonly internalOnly?: unknown
  readonly ipFilter?: unknown
}

/** A misspelt flag would leave its route open, and the compiler allows any key in a config. The first letters spare keys such as `filter`. */
function flagMeantBy (key: string): string | undefined {
  const letters = key.toLowerCase().replace(/[-_]/g, '')
  return nearest(letters, FLAGS.filter((flag) => flag.slice(0, 2) === letters.slice(0, 2)))
}

/** Works out which guards apply to each route, from `filter` and the flags in its config. */
export class RouteGuards {
  private readonly byConfig = new WeakMap<object, readonly Guard[]>()
  /** Fastify copies a route's config, and again for HEAD; the rules inside keep their identity. */
  private readonly byRules = new WeakMap<object, Guard | null>()

  constructor (private readonly filter: Guard | null, private readonly internalOnly: Guard, private readonly registry: RangeRegistry) {}

  /** Throws if a flag is malformed. A failure is not remembered, since a list that was empty may fill. */
  of (config: object, route: string | undefined): readonly Guard[] {
    let guards = this.byConfig.get(config)
    if (guards === undefined) {
      guards = this.compile(config, `route ${route ?? '(not found)'} config`)
      this.byConfig.set(config, guards)
    }
    return guards
  }

  /** The start-up check, for the routes that are declared after the plugin has loaded. */
  check (route: { url: string, config?: object }): void {
    const misplaced = Object.keys(route).find(flagMeantBy)
    if (misplaced !== undefined) {
      throw new ClientIpError('UNKNOWN_OPTION', `route ${route.url} ${misplaced}`, `it has no effect here. Write { config: { ${flagMeantBy(misplaced)}: … } }.`)
    }
    this.compile(route.config ?? {}, `route ${route.url} config`)
  }

  private compile (config: RouteConfig, option: string): Guard[] {
    const misspelt = Object.keys(config).find((key) => !FLAGS.includes(key) && flagMeantBy(key))
    if (misspelt !== undefined) {
      throw new ClientIpError('UNKNOWN_OPTION', `${option}.${misspelt}`, `there is no such flag. Did you mean "${flagMeantBy(misspelt)}"?`)
    }
    const { internalOnly = false, ipFilter } = config
    validate(internalOnlySchema, internalOnly, `${option}.internalOnly`)
    return [
      ipFilter === false ? null : this.filter,
      internalOnly ? this.internalOnly : null,
      ipFilter === false || ipFilter === undefined ? null : this.compileRules(ipFilter as object, `${option}.ipFilter`),
    ].filter((guard) => guard !== null)
  }

  private compileRules (rules: object, option: string): Guard | null {
    const known = this.byRules.get(rules)
    if (known !== undefined) return known
    const guard = compileGuard(rules, option, this.registry)
    this.byRules.set(rules, guard)
    return guard
  }
}
