import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { AdviceLog } from '../../core/advice/advice-log'
import type { Options } from '../../core/options/schema'
import { RulesCache } from '../../core/rules/rules-cache'
import { createAudit } from '../audit/audit'
import { checkpointsOfFlags, checkpointsOfHook } from '../audit/checkpoints'
import { watchDeclarations } from '../audit/declarations'
import type { GateRole } from '../audit/names'
import { cover, rootOf, warnOfScope } from './coverage'
import { type Gate, installGate } from './gate'
import type { Gatekeeper } from './gatekeeper'
import { createHook, type HookSpec, markHookMaker } from './hooks'
import { RouteGuards, type RoutePlan } from './route-flags'
import {
  shutUncoveredRoutes,
  warnOfEarlierMiddleware,
  warnOfIgnoredRegisterOptions,
} from './wiring'

/** Resolves each request, then applies `filter` and the route's flags. */
function createGate(gatekeeper: Gatekeeper, routeGuards: RouteGuards, advice: AdviceLog): Gate {
  return (request, reply, config) => {
    const resolution = gatekeeper.resolutionOf(request)
    advice.observe(resolution, request.raw)
    let plan: RoutePlan
    try {
      plan = routeGuards.of(config)
    } catch (error) {
      gatekeeper.refuseMalformed(error, reply, 'gate')
      return false
    }
    if (gatekeeper.rejectsAsUnknown(resolution, plan.allowsUnresolved)) {
      gatekeeper.refuseUnresolved(reply)
      return false
    }
    for (const guard of plan.guards) {
      if (!gatekeeper.passes(guard, reply, 'gate')) return false
    }
    return true
  }
}

/** What the audit can ask about this registration. */
function createRole(
  app: FastifyInstance,
  gatekeeper: Gatekeeper,
  routeGuards: RouteGuards,
): GateRole {
  return {
    kind: 'gate',
    declarations: watchDeclarations(app, (config) =>
      checkpointsOfFlags(() => routeGuards.of(config).guards, gatekeeper),
    ),
    checkpointsOfHook: (spec) => checkpointsOfHook(spec, gatekeeper),
  }
}

function decorate(app: FastifyInstance, gatekeeper: Gatekeeper, role: GateRole): void {
  const askedRules = new RulesCache(gatekeeper.ruleContext, 'clientIpAllowed')
  const ipGuard = markHookMaker((rules: unknown) => {
    const spec: HookSpec = { name: 'ipGuard', rules }
    // Compiling it now makes a mistake throw where it was written.
    gatekeeper.guardOfHook(spec)
    return createHook(spec, { gatekeeper, role })
  })
  cover(app, gatekeeper)
  app.decorate('internalOnly', createHook({ name: 'internalOnly' }, { gatekeeper, role }))
  app.decorate('ipGuard', ipGuard)
  app.decorate('ipAudit', createAudit(app, role))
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
  const { ruleContext, filter } = gatekeeper
  const routeGuards = new RouteGuards(filter, gatekeeper, app.log)
  const gate = createGate(gatekeeper, routeGuards, advice)
  const root = rootOf(app)

  app.addHook('onRoute', (route) => routeGuards.check(route))
  const role = createRole(app, gatekeeper, routeGuards)
  decorate(app, gatekeeper, role)
  installGate(app, root, gate, role)
  app.addHook('onClose', async () => gatekeeper.refusals.flush())

  if (root !== app) {
    shutUncoveredRoutes(root, ruleContext, (route) => routeGuards.checkPlacement(route))
    if (options.scoped !== true) warnOfScope(app)
  }
  routeGuards.warnIfUndefined(options, 'filter')
  if (filter !== null) warnOfEarlierMiddleware(app)
  warnOfIgnoredRegisterOptions(app, ruleContext)
}
