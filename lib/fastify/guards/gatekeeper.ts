import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { OnRefused, RefusalDetails } from '../../../types/fastify'
import type { AddressForLog } from '../../core/logger'
import { messageOf } from '../../core/options/errors'
import type { Options } from '../../core/options/schema'
import { validateCallback } from '../../core/options/validate'
import { peerIpOf } from '../../core/resolve/connection'
import type { Resolution } from '../../core/resolve/resolution'
import { judge, type Refusal } from '../../core/rules/judge'
import { compileGuard, type Guard, type RuleContext, type Rules } from '../../core/rules/rules'
import type { GeoLookupOf, ResolutionOf } from '../request/decorators'
import type { HookSpec } from './hooks'
import { RefusalLog } from './refusal-log'
import { refuse, type Refuser } from './refuse'

export const NOT_FOUND_ROUTE = '(not found)'
export const REFUSED_MESSAGE = 'request refused by IP guard'
export const REPORTED_MESSAGE = 'request would be refused by IP guard'

/** It is set on the raw response, so that the application's own header wins however it is set. */
function markPrivate(reply: FastifyReply): void {
  if (reply.raw.headersSent || reply.hasHeader('cache-control')) return
  reply.raw.setHeader('cache-control', 'private')
}

/** Applies guards to the requests of one registration, and logs and answers their refusals. */
export class Gatekeeper {
  readonly internalOnly: Guard
  /** `null` if the option is not set, or is turned off. */
  readonly filter: Guard | null
  readonly refusals: RefusalLog
  private readonly rejectsUnresolved: boolean
  private readonly onRefused: OnRefused | undefined
  private readonly guardsOfHooks = new WeakMap<HookSpec, Guard | null>()
  private readonly mistakesLogged = new Set<string>()

  constructor(
    options: Options,
    readonly ruleContext: RuleContext,
    readonly resolutionOf: ResolutionOf,
    private readonly geoLookupOf: GeoLookupOf,
    private readonly log: FastifyBaseLogger,
    private readonly forLog: AddressForLog,
  ) {
    validateCallback(options.onRefused, 'onRefused')
    this.onRefused = options.onRefused
    this.internalOnly = compileGuard({ allow: 'internal' }, 'internal', ruleContext) as Guard
    this.filter =
      options.filter === undefined ? null : compileGuard(options.filter, 'filter', ruleContext)
    this.rejectsUnresolved = options.onUnresolved === 'reject'
    this.refusals = new RefusalLog(log)
  }

  /** Whether a request is refused before any guard, because its client is unknown. */
  rejectsAsUnknown({ status, connection }: Resolution, allowsUnresolved = false): boolean {
    if (connection.peer === 'proxy-header-missing') return true
    return this.rejectsUnresolved && status === 'unresolved' && !allowsUnresolved
  }

  judge(rules: Rules, request: FastifyRequest): Refusal | null {
    const geo = rules.namesPlaces ? this.geoLookupOf(request) : null
    return judge(rules, this.resolutionOf(request), geo)
  }

  /** Throws if the hook names a list that this registration lacks. `null` if it is turned off. */
  guardOfHook(hook: HookSpec): Guard | null {
    if (hook.name === 'internalOnly') return this.internalOnly
    let guard = this.guardsOfHooks.get(hook)
    if (guard === undefined) {
      guard = compileGuard(hook.rules, hook.name, this.ruleContext)
      this.guardsOfHooks.set(hook, guard)
    }
    return guard
  }

  /** Tells whether the request may go on past a hook. If not, it has been answered. */
  passesHook(hook: HookSpec, reply: FastifyReply): boolean {
    let guard: Guard | null
    try {
      guard = this.guardOfHook(hook)
    } catch (error) {
      this.refuseMalformed(error, reply, 'hook')
      return false
    }
    return guard === null || this.passes(guard, reply, 'hook')
  }

  /** Tells whether the request may go on past a guard. If not, it has been answered. */
  passes(guard: Guard, reply: FastifyReply, refuser: Refuser): boolean {
    const { request } = reply
    const reason = this.judge(guard, request)
    if (reason === null) {
      if (guard === this.internalOnly) markPrivate(reply)
      return true
    }
    if (guard.reportOnly) {
      this.logRefusal(request, reason, REPORTED_MESSAGE)
      return true
    }
    this.logRefusal(request, reason, REFUSED_MESSAGE)
    const onRefused = (guard.onRefused as OnRefused | undefined) ?? this.onRefused
    refuse(reply, refuser, { reason, status: guard.status }, onRefused)
    return false
  }

  refuseUnresolved(reply: FastifyReply): void {
    this.logRefusal(reply.request, 'unresolved', 'request refused because its client is unknown')
    refuse(reply, 'gate', { reason: 'unresolved', status: 400 }, this.onRefused)
  }

  /** For a guard that does not compile. The cause has its own line, which no flood can hide. */
  refuseMalformed(error: unknown, reply: FastifyReply, refuser: Refuser): void {
    const problem = messageOf(error)
    if (!this.mistakesLogged.has(problem)) {
      this.mistakesLogged.add(problem)
      const fields = { refusal: 'malformed-flag', problem }
      this.log.error(fields, 'a guard is malformed, so its route refuses everyone')
    }
    this.logRefusal(reply.request, 'malformed-flag', REFUSED_MESSAGE)
    refuse(reply, refuser, { reason: 'malformed-flag', status: 404 }, this.onRefused)
  }

  private logRefusal(
    request: FastifyRequest,
    refusal: RefusalDetails['reason'],
    message: string,
  ): void {
    const route = request.routeOptions.url ?? NOT_FOUND_ROUTE
    this.writeRefusal(request.log, route, this.resolutionOf(request), refusal, message)
  }

  /** Logs a refusal, or only counts it if there have been too many. */
  writeRefusal(
    log: FastifyBaseLogger,
    route: string,
    { ip, status, reason, connection }: Resolution,
    refusal: RefusalDetails['reason'],
    message: string,
  ): void {
    if (!this.refusals.hasRoomFor(route, refusal)) return
    const peer = this.forLog(peerIpOf(connection))
    log.warn({ refusal, route, clientIp: this.forLog(ip), status, reason, peer }, message)
  }
}
