import type { FastifyReply, FastifyRequest } from 'fastify'
import type { GuardHook, GuardRules } from '../../../types/fastify'
import { ClientIpError } from '../../core/options/errors'
import { gatekeeperOf, refuseUncovered } from './coverage'
import type { Gatekeeper } from './gatekeeper'
import { wasRefused } from './refuse'
import { compileGuard, type Guard, precheckGuard } from '../../core/rules/rules'

/** Throws if the guard names a list that the registration lacks. `null` means that it is turned off. */
type GuardFor = (gatekeeper: Gatekeeper) => Guard | null

const guardsOfHooks = new WeakMap<object, GuardFor>()
const hookMakers = new WeakSet<object>([ipGuard])

function admits(
  guardFor: GuardFor,
  gatekeeper: Gatekeeper,
  request: FastifyRequest,
  reply: FastifyReply,
): boolean {
  let guard: Guard | null
  try {
    guard = guardFor(gatekeeper)
  } catch (error) {
    gatekeeper.refuseMalformed(error, request, reply)
    return false
  }
  return guard === null || gatekeeper.admits(guard, request, reply)
}

function createHook(name: string, guardFor: GuardFor, owner?: Gatekeeper): GuardHook {
  // preParsing hooks get the payload before `done`.
  function ipGuardHook(
    request: FastifyRequest,
    reply: FastifyReply,
    third?: unknown,
    fourth?: unknown,
  ): void {
    const done = fourth ?? third
    if (typeof done !== 'function') {
      throw new ClientIpError(
        'NOT_A_HOOK_CALL',
        name,
        'it is a hook, and was called without "done".',
        'To ask about a client, use request.clientIpAllowed({ allow: "internal" }).',
      )
    }
    // In onSend, this is the refusal itself on its way out.
    if (wasRefused(request)) return fourth === undefined || reply.sent ? undefined : done()
    if (reply.raw.writableEnded)
      throw new ClientIpError(
        'NOT_A_HOOK_CALL',
        name,
        'it ran after the response was sent, so it guards nothing.',
        'Put it in onRequest.',
      )
    const gatekeeper = owner ?? gatekeeperOf(request.server)
    if (gatekeeper === undefined) refuseUncovered(request, reply)
    else if (admits(guardFor, gatekeeper, request, reply)) done()
  }
  guardsOfHooks.set(ipGuardHook, guardFor)
  return ipGuardHook as GuardHook
}

/** What a function checks, if it is one of the hooks made here. */
export function guardOfHook(value: unknown): GuardFor | undefined {
  return typeof value === 'function' ? guardsOfHooks.get(value) : undefined
}

/** Notes a function like `ipGuard`, which is easily passed where its result belongs. */
export function asHookMaker<Maker extends object>(maker: Maker): Maker {
  hookMakers.add(maker)
  return maker
}

export function makesHooks(value: unknown): boolean {
  return hookMakers.has(value as object)
}

/** For the decorators, which keep to their own registration wherever they are used. */
export function boundHook(name: string, guard: Guard | null, owner: Gatekeeper): GuardHook {
  return createHook(name, () => guard, owner)
}

/**
 * A hook that admits only internal clients.
 * @example admin.addHook('onRequest', internalOnly)
 */
export const internalOnly: GuardHook = createHook(
  'internalOnly',
  (gatekeeper) => gatekeeper.internalOnly,
)

/**
 * Builds a hook from rules.
 * @example app.get('/beta', { onRequest: ipGuard({ allow: 'office' }) }, handler)
 */
export function ipGuard(rules: GuardRules): GuardHook {
  precheckGuard(rules, 'ipGuard')
  const given = { ...rules }
  const compiled = new WeakMap<Gatekeeper, Guard | null>()
  return createHook('ipGuard', (gatekeeper) => {
    if (!compiled.has(gatekeeper))
      compiled.set(gatekeeper, compileGuard(given, 'ipGuard', gatekeeper.ruleContext))
    return compiled.get(gatekeeper) ?? null
  })
}
