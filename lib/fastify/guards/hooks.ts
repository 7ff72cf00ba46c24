// The guards that an application places as hooks. A hook holds only what it was given, and the
// registration that covers the request does the rest, so it may come from another copy of this
// package.
import type { FastifyReply } from 'fastify'
import type { GuardHook, GuardRules, RulesOfRequest } from '../../../types/fastify'
import { nameForAudit, type Registration } from '../audit/names'
import { enforcerOf, refuseUncovered } from './coverage'
import type { Enforcer } from './enforcer'
import { type HookSpec, markHook, markHookMaker, rulesFunctionOf, specOfRules } from './hook-spec'
import {
  calledTooLate,
  calledWithoutDone,
  failAsMiddleware,
  isFastifyRequest,
} from './misplaced-hook'
import { wasRefused } from './refuse'

/** One registration of the plugin: what guards its requests, and what the audit knows of it. */
interface Owner {
  readonly enforcer: Enforcer
  readonly registration: Registration
}

/** With an `owner`, the hook keeps to that registration wherever it is used. */
export function createHook(spec: HookSpec, owner?: Owner): GuardHook {
  const rulesOf = rulesFunctionOf(spec)
  // In preParsing and onSend, Fastify passes a payload before `done`. The last parameter has a
  // default, since Express would skip a function of four, taking it for an error handler.
  function ipGuardHook(
    request: unknown,
    reply: FastifyReply,
    third?: unknown,
    fourth: unknown = undefined,
  ): void {
    if (!isFastifyRequest(request)) return failAsMiddleware(spec, request, reply)
    const done = fourth ?? third
    if (typeof done !== 'function') throw calledWithoutDone(spec.name)
    if (wasRefused(request)) {
      // A guard that was put in onSend must let the refusal itself go out.
      if (fourth !== undefined) done()
      return
    }
    if (reply.raw.writableEnded) throw calledTooLate(spec.name)
    const enforcer = owner?.enforcer ?? enforcerOf(request.server)
    if (enforcer === undefined) refuseUncovered(reply, 'hook')
    else if (rulesOf !== undefined) enforcer.askForRules(rulesOf, reply, done as () => void)
    else if (enforcer.passesHook(spec, reply)) done()
  }
  nameForAudit(
    ipGuardHook,
    owner === undefined
      ? { kind: 'hook', spec }
      : { kind: 'bound-hook', spec, registration: owner.registration },
  )
  return markHook(ipGuardHook, spec) as GuardHook
}

/**
 * A hook that admits only internal clients: those in the `internal` option, which by default are
 * loopback, private and link-local. Everyone else gets a 404, and no handler runs. It fits
 * `onRequest` and every stage up to `preHandler`.
 * @example app.get('/admin', { onRequest: internalOnly }, handler)
 */
export const internalOnly: GuardHook = createHook({ name: 'internalOnly' })

/**
 * Makes a hook that admits a client whose verified address is in `allow` and not in `deny`. It
 * throws if the rules are malformed, or if `allow` is empty. Given a function, which may be async,
 * the hook asks it for the rules at each request.
 * @example app.get('/beta', { onRequest: ipGuard({ allow: 'office' }) }, handler)
 */
export function ipGuard(rules: GuardRules | RulesOfRequest): GuardHook {
  return createHook(specOfRules(rules))
}
markHookMaker(ipGuard)
