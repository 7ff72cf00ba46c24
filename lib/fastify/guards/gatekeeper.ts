import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { OnRefused, RefusalDetails } from '../../../types/fastify'
import { messageOf } from '../../core/options/errors'
import type { AddressForLog } from '../../core/logger'
import type { Options } from '../../core/options/schema'
import { validateCallback } from '../../core/options/validate'
import { peerIpOf } from '../../core/resolve/connection'
import type { ResolutionOf, GeoLookupOf } from '../request/decorators'
import { RefusalLog } from './refusal-log'
import { refuse } from './refuse'
import {
  type Guard,
  judge,
  type Refusal,
  type Rules,
  type RuleContext,
} from '../../core/rules/rules'

export const NOT_FOUND_ROUTE = '(not found)'

/** Applies guards to the requests of one registration, and logs and answers those that they refuse. */
export class Gatekeeper {
  readonly internalOnly: Guard
  readonly refusals: RefusalLog
  private readonly onRefused: OnRefused | undefined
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
    const allow = { ranges: ruleContext.registry.compile('internal', 'internal'), places: null }
    this.internalOnly = {
      allow,
      deny: null,
      except: null,
      namesPlaces: false,
      status: 404,
      reportOnly: false,
      onRefused: undefined,
    }
    this.refusals = new RefusalLog(log)
  }

  judge(rules: Rules, request: FastifyRequest): Refusal | null {
    return judge(
      rules,
      this.resolutionOf(request),
      rules.namesPlaces ? this.geoLookupOf(request) : null,
    )
  }

  /** Tells whether the request may go on. If not, it has been answered. */
  admits(guard: Guard, request: FastifyRequest, reply: FastifyReply): boolean {
    const reason = this.judge(guard, request)
    if (reason === null) {
      // On the raw response, so that the application's own header wins however it is set.
      if (
        guard === this.internalOnly &&
        !reply.raw.headersSent &&
        !reply.hasHeader('cache-control')
      )
        reply.raw.setHeader('cache-control', 'private')
      return true
    }
    this.logRefusal(
      request,
      reason,
      guard.reportOnly ? 'request would be refused by IP guard' : 'request refused by IP guard',
    )
    if (!guard.reportOnly)
      refuse(
        request,
        reply,
        { reason, status: guard.status },
        (guard.onRefused as OnRefused | undefined) ?? this.onRefused,
      )
    return guard.reportOnly
  }

  refuseUnresolved(request: FastifyRequest, reply: FastifyReply): void {
    this.logRefusal(request, 'unresolved', 'request refused because its client is unknown')
    refuse(request, reply, { reason: 'unresolved', status: 400 }, this.onRefused)
  }

  /** For a guard that could not be compiled. Its cause is logged apart, so that no flood of refusals can hide it. */
  refuseMalformed(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
    const problem = messageOf(error)
    if (!this.mistakesLogged.has(problem))
      this.log.error(
        { refusal: 'malformed-flag', problem },
        'a guard is malformed, so its route refuses everyone',
      )
    this.mistakesLogged.add(problem)
    this.logRefusal(request, 'malformed-flag', 'request refused by IP guard')
    refuse(request, reply, { reason: 'malformed-flag', status: 404 }, this.onRefused)
  }

  private logRefusal(
    request: FastifyRequest,
    refusal: RefusalDetails['reason'],
    message: string,
  ): void {
    const route = request.routeOptions.url ?? NOT_FOUND_ROUTE
    if (!this.refusals.hasRoomFor(route, refusal)) return
    const { ip, status, reason, connection } = this.resolutionOf(request)
    request.log.warn(
      {
        refusal,
        route,
        clientIp: this.forLog(ip),
        status,
        reason,
        peer: this.forLog(peerIpOf(connection)),
      },
      message,
    )
  }
}
