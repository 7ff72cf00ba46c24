import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { OnRefused, RefusalDetails } from '../../../types/fastify'
import type { GeoLookup } from '../../core/geo/lookup'
import type { AddressForLog } from '../../core/logger'
import { messageOf } from '../../core/options/errors'
import type { Options } from '../../core/options/schema'
import { validateCallback } from '../../core/options/validate'
import { peerIpOf } from '../../core/resolve/connection'
import type { Resolution } from '../../core/resolve/resolution'
import { itemForLog } from '../../core/rules/anonymize-item'
import { deniedItemOf } from '../../core/rules/denied-item'
import { judge, type Refusal } from '../../core/rules/judge'
import { compileGuard, type Guard, type RuleContext, type Rules } from '../../core/rules/rules'
import type { GeoLookupOf, ResolutionOf } from '../request/decorators'
import type { HookSpec } from './hooks'
import { publishRefusal } from './refusal-channel'
import { RefusalLog } from './refusal-log'
import { refuse, type Refuser } from './refuse'

export const NOT_FOUND_ROUTE = '(not found)'
const OTHER_LISTENER_ROUTE = '(other listener)'

/** What the log and the channel are told about why a request was refused. */
export interface Finding extends Pick<RefusalDetails, 'reason' | 'item'> {
  readonly reportOnly: boolean
}

export const UNRESOLVED: Finding = { reason: 'unresolved', item: null, reportOnly: false }
const MALFORMED: Finding = { reason: 'malformed-flag', item: null, reportOnly: false }

export function findingOf(
  guard: Guard,
  reason: Refusal,
  { verified }: Pick<Resolution, 'verified'>,
  geo: GeoLookup | null,
): Finding {
  const item = reason === 'denied' ? deniedItemOf(guard, verified, geo) : null
  return { reason, item, reportOnly: guard.reportOnly }
}

function logMessageOf({ reason, reportOnly }: Finding): string {
  if (reportOnly) return 'request would be refused by IP guard'
  if (reason === 'unresolved') return 'request refused because its client is unknown'
  return 'request refused by IP guard'
}

function routeOf(request: FastifyRequest): string {
  return request.routeOptions.url ?? NOT_FOUND_ROUTE
}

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
    const geo = guard.namesPlaces ? this.geoLookupOf(request) : null
    const finding = findingOf(guard, reason, this.resolutionOf(request), geo)
    this.recordRouted(request, finding)
    if (guard.reportOnly) return true
    const onRefused = (guard.onRefused as OnRefused | undefined) ?? this.onRefused
    refuse(reply, refuser, { reason, status: guard.status, item: finding.item }, onRefused)
    return false
  }

  refuseUnresolved(reply: FastifyReply): void {
    this.recordRouted(reply.request, UNRESOLVED)
    refuse(reply, 'gate', { reason: 'unresolved', status: 400, item: null }, this.onRefused)
  }

  /** For a guard that does not compile. The cause has its own line, which no flood can hide. */
  refuseMalformed(error: unknown, reply: FastifyReply, refuser: Refuser): void {
    const problem = messageOf(error)
    if (!this.mistakesLogged.has(problem)) {
      this.mistakesLogged.add(problem)
      const fields = { refusal: 'malformed-flag', problem }
      this.log.error(fields, 'a guard is malformed, so its route refuses everyone')
    }
    this.recordRouted(reply.request, MALFORMED)
    refuse(reply, refuser, { reason: 'malformed-flag', status: 404, item: null }, this.onRefused)
  }

  private recordRouted(request: FastifyRequest, finding: Finding): void {
    this.record(finding, this.resolutionOf(request), request)
  }

  /**
   * Publishes a refusal and logs it, or only counts it if there have been too many lines. One
   * without a request is that of another listener.
   */
  record(finding: Finding, resolution: Resolution, request: FastifyRequest | null): void {
    const { reason: refusal, item, reportOnly } = finding
    const { ip, status, reason, connection } = resolution
    const route = request === null ? OTHER_LISTENER_ROUTE : routeOf(request)
    publishRefusal(() => ({ reason: refusal, item, route, clientIp: ip, reportOnly, request }))

    if (!this.refusals.hasRoomFor(route, refusal)) return
    const log = request?.log ?? this.log
    const fields = {
      refusal,
      item: itemForLog(item, this.forLog),
      route,
      clientIp: this.forLog(ip),
      status,
      reason,
      peer: this.forLog(peerIpOf(connection)),
    }
    log.warn(fields, logMessageOf(finding))
  }
}
