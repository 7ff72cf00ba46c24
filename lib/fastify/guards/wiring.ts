// Finds the ways of wiring an application that would leave a guard out.
import type { FastifyInstance } from 'fastify'
import type { RuleEngine } from '../../core/rules/engine'
import { watchDeclarations } from '../audit/declarations'
import { closedView } from '../audit/guard-views'
import { lineageOf, parentOf } from './contexts'
import { enforcerOf, refuseUncovered } from './coverage'
import { checkEveryRequest } from './every-request'
import { asksForGuard, hasActiveFlag } from './flag-mistakes'
import { specOfHook } from './hook-spec'
import type { RouteCheck } from './refuse'
import { GUARD_STAGES, hooksIn } from './route-guards'

const watchedRoots = new WeakSet<FastifyInstance>()

/** Shuts the flagged routes that no registration covers. Only the root's hooks reach them all. */
export function shutUncoveredRoutes(
  root: FastifyInstance,
  engine: RuleEngine,
  checkRoute: (route: { url: string }) => void,
): void {
  if (watchedRoots.has(root)) return
  watchedRoots.add(root)
  root.addHook('onRoute', checkRoute)
  const flagged = new WeakMap<object, boolean>()
  const passes: RouteCheck = (request, reply, config) => {
    if (enforcerOf(request.server) !== undefined) return true
    if (!flagged.has(config)) flagged.set(config, asksForGuard(config, engine))
    if (flagged.get(config) === false) return true
    refuseUncovered(reply, 'plugin')
    return false
  }
  const declarations = watchDeclarations(root, (config) =>
    asksForGuard(config, engine) ? [closedView('flag', 'unverified')] : [],
  )
  checkEveryRequest(root, root, { kind: 'registration', declarations }, passes)
}

/**
 * @fastify/middie, @fastify/express and NestJS all add the decorator `use`. If they were registered
 * in a context below, only the tree of plugins shows them.
 */
export function warnOfEarlierMiddleware(app: FastifyInstance, consequence: string): void {
  const isBelow =
    parentOf(app) === null && /@fastify\/(?:middie|express)\b/.test(app.printPlugins())
  if (!app.hasDecorator('use') && !isBelow) return
  app.log.warn(
    '@fastify/middie or @fastify/express was registered before fastify-client-ip, so its ' +
      `middleware ${consequence}. Register fastify-client-ip first.`,
  )
}

/**
 * Notes each context, from this one down, that is given a guard by `addHook`. Fastify does not show
 * a context's hooks, so this wraps the method. It only ever decides whether to warn.
 */
function noteGuardHooks(context: FastifyInstance, guarded: WeakSet<FastifyInstance>): void {
  const { addHook } = context
  context.addHook = function (this: FastifyInstance, stage: string, hook: unknown) {
    if (GUARD_STAGES.includes(stage) && specOfHook(hook) !== undefined) guarded.add(this)
    return Reflect.apply(addHook, this, [stage, hook])
  } as FastifyInstance['addHook']
}

/**
 * Fastify ignores flags and hooks in the options of `register`. Some plugins pass them on to their
 * routes or to `addHook`, so the warning waits for a route of that plugin which has no guard.
 */
export function warnOfIgnoredRegisterOptions(app: FastifyInstance, engine: RuleEngine): void {
  function hasGuard(options: { config?: unknown }): boolean {
    if (asksForGuard(Object(options.config), engine)) return true
    return hooksIn(options, GUARD_STAGES).some(specOfHook)
  }

  const givenAGuard = new WeakSet<FastifyInstance>()
  const guardedByHook = new WeakSet<FastifyInstance>()
  app.addHook('onRegister', (context, options: object) => {
    if (typeof options !== 'object' || options === null) return
    if (!hasGuard(options) && !hasActiveFlag(options)) return
    givenAGuard.add(context)
    noteGuardHooks(context, guardedByHook)
  })
  app.addHook('onRoute', function (route) {
    const lineage = lineageOf(this as FastifyInstance)
    if (hasGuard(route) || lineage.some((context) => guardedByHook.has(context))) return
    for (const context of lineage) {
      if (!givenAGuard.delete(context)) continue
      app.log.warn(
        { route: route.url },
        'a guard was given in the options of register, where Fastify ignores it, and this route ' +
          'has none. Inside that plugin, or a wrapper round it, call ' +
          'addHook("onRequest", internalOnly).',
      )
    }
  })
}
