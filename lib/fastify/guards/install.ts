import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { AdviceLog } from '../../core/advice/advice-log'
import type { Options } from '../../core/options/schema'
import { cover, rootOf, warnOfScope } from './coverage'
import { type Gate, installGate } from './gate'
import type { Gatekeeper } from './gatekeeper'
import { asHookMaker, boundHook } from './hooks'
import { RouteGuards, type RoutePlan } from './route-flags'
import { compileGuard } from '../../core/rules/rules'
import { RulesCache } from '../../core/rules/rules-cache'
import {
  shutUncoveredRoutes,
  warnOfEarlierMiddleware,
  warnOfIgnoredRegisterOptions,
} from './wiring'

/** Resolves each request, then applies `filter` and the route's flags. */
function createGate(
  gatekeeper: Gatekeeper,
  routeGuards: RouteGuards,
  advice: AdviceLog,
  rejectsUnresolved: boolean,
): Gate {
  return (request, reply, config) => {
    const resolution = gatekeeper.resolutionOf(request)
    advice.observe(resolution, request.raw)
    let plan: RoutePlan
    try {
      plan = routeGuards.of(config)
    } catch (error) {
      gatekeeper.refuseMalformed(error, request, reply)
      return false
    }
    if (
      resolution.connection.peer === 'proxy-header-missing' ||
      (rejectsUnresolved && resolution.status === 'unresolved' && !plan.allowsUnresolved)
    ) {
      gatekeeper.refuseUnresolved(request, reply)
      return false
    }
    const { guards } = plan
    for (let index = 0; index < guards.length; index++) {
      if (!gatekeeper.admits(guards[index], request, reply)) return false
    }
    return true
  }
}

function decorate(app: FastifyInstance, gatekeeper: Gatekeeper): void {
  const { ruleContext } = gatekeeper
  const askedRules = new RulesCache(ruleContext, 'clientIpAllowed')
  cover(app, gatekeeper)
  app.decorate('internalOnly', boundHook('internalOnly', gatekeeper.internalOnly, gatekeeper))
  app.decorate(
    'ipGuard',
    asHookMaker((rules: unknown) =>
      boundHook('ipGuard', compileGuard(rules, 'ipGuard', ruleContext), gatekeeper),
    ),
  )
  app.decorateRequest('clientIpAllowed', function (this: FastifyRequest, rules) {
    return gatekeeper.judge(askedRules.of(rules), this) === null
  })
}

export function installGuards(
  app: FastifyInstance,
  options: Options,
  gatekeeper: Gatekeeper,
  advice: AdviceLog,
): void {
  const filter =
    options.filter === undefined
      ? null
      : compileGuard(options.filter, 'filter', gatekeeper.ruleContext)
  const routeGuards = new RouteGuards(filter, gatekeeper, app.log)
  const root = rootOf(app)

  decorate(app, gatekeeper)
  app.addHook('onRoute', (route) => routeGuards.check(route))
  installGate(
    app,
    root,
    createGate(gatekeeper, routeGuards, advice, options.onUnresolved === 'reject'),
  )
  app.addHook('onClose', async () => gatekeeper.refusals.flush())

  if (root !== app)
    shutUncoveredRoutes(root, gatekeeper.ruleContext, (route) => routeGuards.checkPlacement(route))
  if (root !== app && options.scoped !== true) warnOfScope(app)
  routeGuards.warnIfUndefined(options, 'filter')
  if (filter !== null) warnOfEarlierMiddleware(app)
  warnOfIgnoredRegisterOptions(app, gatekeeper.ruleContext)
}
