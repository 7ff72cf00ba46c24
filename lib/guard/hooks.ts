import type { FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify'
import type { GuardHook } from '../../types/fastify'
import { messageOf } from '../errors'
import type { AdviceLog } from '../explain/advice-log'
import type { ResolutionOf } from '../request/decorators'
import type { Resolution } from '../resolve/resolver'
import { isBoundForNotFound } from './not-found'
import { refuse } from './refuse'
import type { RouteGuards } from './route-flags'
import { type Guard, judge } from './rules'

/** A key in the config of the explain route, which is needed most when requests are unresolved. */
export const SERVES_UNRESOLVED = Symbol('serves unresolved requests')

function logFields ({ ip, status, reason, connection }: Resolution, refusal: string): object {
  return { refusal, clientIp: ip, status, reason, peer: connection.peerIp }
}

/** Tells whether the request may go on. If not, it has been answered. */
function admits (guard: Guard, resolution: Resolution, request: FastifyRequest, reply: FastifyReply): boolean {
  const refusal = judge(guard, resolution)
  if (refusal === null) return true
  if (!isBoundForNotFound(request)) {
    request.log.warn(logFields(resolution, refusal), guard.reportOnly ? 'request would be refused by IP guard' : 'request refused by IP guard')
  }
  if (guard.reportOnly) return true
  refuse(request, reply, guard.status)
  return false
}

export function createGuardHook (guard: Guard | null, resolutionOf: ResolutionOf): GuardHook {
  // preParsing hooks get the payload before `done`.
  return function ipGuard (request: FastifyRequest, reply: FastifyReply, third: () => void, fourth?: () => void): void {
    if (guard === null || admits(guard, resolutionOf(request), request, reply)) (fourth ?? third)()
  } as GuardHook
}

/** The plugin's one hook: it resolves each request, then applies `filter` and the route's flags. */
export function createRequestHook (resolutionOf: ResolutionOf, routeGuards: RouteGuards, advice: AdviceLog, rejectsUnresolved: boolean): onRequestHookHandler {
  return function clientIpOnRequest (request, reply, done) {
    const resolution = resolutionOf(request)
    advice.observe(resolution, request.raw)
    const { config, url } = request.routeOptions

    if (resolution.connection.bypassedDecoder || (rejectsUnresolved && resolution.status === 'unresolved' && !(SERVES_UNRESOLVED in config))) {
      request.log.warn(logFields(resolution, 'unresolved'), 'request refused because its client is unknown')
      return refuse(request, reply, 400)
    }

    let guards: readonly Guard[]
    try {
      guards = routeGuards.of(config, url)
    } catch (error) {
      request.log.error({ ...logFields(resolution, 'malformed-flag'), problem: messageOf(error) }, 'request refused by IP guard')
      return refuse(request, reply, 404)
    }
    for (let index = 0; index < guards.length; index++) {
      if (!admits(guards[index], resolution, request, reply)) return
    }
    done()
  }
}
