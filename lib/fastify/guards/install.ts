import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { ExplainAudit } from '../../../types/audit'
import type { AdviceLog } from '../../core/advice/advice-log'
import type { Options } from '../../core/options/schema'
import { createAudit } from '../audit/audit'
import { watchDeclarations } from '../audit/declarations'
import { viewsOfFlags, viewsOfHook } from '../audit/guard-views'
import type { Registration } from '../audit/names'
import { rootOf } from './contexts'
import { cover, warnOfScope } from './coverage'
import type { Enforcer } from './enforcer'
import { checkEveryRequest } from './every-request'
import { markHookMaker, specOfRules } from './hook-spec'
import { createHook } from './hooks'
import {
  shutUncoveredRoutes,
  warnOfEarlierMiddleware,
  warnOfIgnoredRegisterOptions,
} from './wiring'

function decorate(app: FastifyInstance, enforcer: Enforcer, registration: Registration): void {
  const { engine, guards, refusals, resolutionOf } = enforcer
  const owner = { enforcer, registration }
  const ipGuard = markHookMaker((rules: unknown) => {
    const spec = specOfRules(rules)
    // Compiling it now makes a mistake throw where it was written.
    guards.checkHook(spec)
    return createHook(spec, owner)
  })
  cover(app, enforcer)
  app.decorate('internalOnly', createHook({ name: 'internalOnly' }, owner))
  app.decorate('ipGuard', ipGuard)
  app.decorateRequest('clientIpAllowed', function (this: FastifyRequest, rules) {
    return engine.allows(rules, resolutionOf(this))
  })
  app.decorateRequest('logIpRefusal', function (this: FastifyRequest, refusal, fields) {
    refusals.write(refusal, resolutionOf(this), this, fields)
  })
}

/** Gives what the explain route shows of the guards. */
export function installGuards(
  app: FastifyInstance,
  options: Options,
  enforcer: Enforcer,
  advice: AdviceLog,
): ExplainAudit {
  const { engine, guards } = enforcer
  const root = rootOf(app)

  app.addHook('onRoute', (route) => guards.check(route))
  const registration: Registration = {
    kind: 'registration',
    declarations: watchDeclarations(app, (config) => viewsOfFlags(config, guards, engine)),
    viewsOfHook: (spec) => viewsOfHook(spec, guards, engine),
  }
  decorate(app, enforcer, registration)
  const { ipAudit, refusals } = createAudit(app, registration)
  app.decorate('ipAudit', ipAudit)
  checkEveryRequest(app, root, registration, (request, reply, config) => {
    advice.observe(enforcer.resolutionOf(request), request.raw)
    return enforcer.passesRoute(request, reply, config)
  })
  app.addHook('onClose', async () => enforcer.refusals.flush())

  if (root !== app) {
    shutUncoveredRoutes(root, engine, (route) => guards.checkPlacement(route))
    if (options.scoped !== true) warnOfScope(app)
  }
  guards.warnIfUndefined(options, 'filter')
  if (guards.filter !== null) warnOfEarlierMiddleware(app, 'runs for clients that "filter" refuses')
  warnOfIgnoredRegisterOptions(app, engine)
  return { ...ipAudit, refusals, ipRanges: app.ipRanges }
}
