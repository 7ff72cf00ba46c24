// The way of a request through the guards. Each method that starts with `passes` tells whether the
// request may go on. If it may not, the method has logged the refusal and answered.
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { OnRefused, RulesOfRequest } from '../../../types/fastify'
import { ClientIpError, messageOf } from '../../core/options/errors'
import type { Options } from '../../core/options/schema'
import { validateCallback } from '../../core/options/validate'
import type { Resolution } from '../../core/resolve/resolution'
import type { RuleEngine } from '../../core/rules/engine'
import type { Guard, GuardToApply } from '../../core/rules/rules'
import { shorten } from '../../core/text'
import type { ResolutionOf } from '../request/decorators'
import type { HookSpec } from './hook-spec'
import { type Finding, type RefusalLog, UNRESOLVED } from './refusal-log'
import { failWith, logLateFailure, refuse, type Refuser, wasRefused } from './refuse'
import { RouteGuards, type RoutePlan } from './route-guards'

const MALFORMED: Finding = { reason: 'malformed-flag', item: null, reportOnly: false }
const MAX_LOGGED_CAUSE = 500
const TIMEOUT_STATUSES = [408, 503, 504]
const TOO_LATE =
  'a guard refused a client after another answer had begun, so it did not keep the client out. ' +
  'Give the guard to Fastify as a hook, or have your wrapper wait for its "done".'

function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return typeof Object(value).then === 'function'
}

/** Fastify's `handlerTimeout` is answering. `reply.sent` shows that only once the answer is out. */
function hasTimedOut({ request }: FastifyReply): boolean {
  if (!request.routeOptions.handlerTimeout) return false
  return request.signal.reason?.code === 'FST_ERR_HANDLER_TIMEOUT'
}

/** Whether the application answered without waiting for a guard, other than with a timeout. */
function isOvertaken({ raw, sent, request }: FastifyReply): boolean {
  const hasBegun = raw.headersSent || (sent && !request.socket.destroyed)
  return hasBegun && !wasRefused(request) && !TIMEOUT_STATUSES.includes(raw.statusCode)
}

/** An error's message may leave out what only the log should show. */
function causeOf(error: unknown): string {
  const cause =
    error instanceof ClientIpError ? `${error.option}: ${error.problem}` : messageOf(error)
  return shorten(cause, MAX_LOGGED_CAUSE)
}

/** It is set on the raw response, so that the application's own header wins however it is set. */
function markPrivate(reply: FastifyReply): void {
  if (reply.raw.headersSent || reply.hasHeader('cache-control')) return
  reply.raw.setHeader('cache-control', 'private')
}

/** Applies the guards of one registration to its requests. */
export class Enforcer {
  readonly guards: RouteGuards
  private readonly rejectsUnresolved: boolean
  private readonly onRefused: OnRefused | undefined
  private readonly mistakesLogged = new Set<string>()

  constructor(
    options: Options,
    readonly engine: RuleEngine,
    readonly resolutionOf: ResolutionOf,
    readonly refusals: RefusalLog,
    private readonly log: FastifyBaseLogger,
  ) {
    validateCallback(options.onRefused, 'onRefused')
    this.onRefused = options.onRefused
    this.guards = new RouteGuards(options.filter, engine, log)
    this.rejectsUnresolved = options.onUnresolved === 'reject'
  }

  /** Every request comes here first. It applies `onUnresolved`, `filter` and the route's flags. */
  passesRoute(request: FastifyRequest, reply: FastifyReply, config: object): boolean {
    let plan: RoutePlan
    try {
      plan = this.guards.ofRoute(config)
    } catch (error) {
      return this.refuseForMistake(reply, 'plugin', error)
    }
    if (this.rejectsAsUnknown(this.resolutionOf(request), plan.allowsUnresolved)) {
      return this.refuseUnresolved(reply)
    }
    for (const guard of plan.guards) {
      if (plan.skipsFilter?.(request) && guard === this.guards.filter) continue
      if (!this.passesGuard(guard, reply, 'plugin')) return false
    }
    return true
  }

  /** For `internalOnly` and `ipGuard`. The hooks of other copies of this package call it too. */
  passesHook(hook: HookSpec, reply: FastifyReply): boolean {
    let guard: Guard | null
    try {
      guard = this.guards.ofHook(hook)
    } catch (error) {
      return this.refuseForMistake(reply, 'hook', error)
    }
    // Stryker disable next-line ConditionalExpression: the engine, too, admits all without a guard.
    return guard === null || this.passesGuard(guard, reply, 'hook')
  }

  /** For `ipGuard` with a function. It calls `admit` only if the request may go on. */
  askForRules(rulesOf: RulesOfRequest, reply: FastifyReply, admit: () => void): void {
    const apply = (rules: unknown): void => {
      if (isOvertaken(reply)) this.reportIfRefused(rules, reply)
      if (!reply.sent && this.passesAskedRules(rules, reply)) admit()
    }
    let rules: unknown
    let isLate: boolean
    try {
      rules = rulesOf(reply.request)
      isLate = isPromiseLike(rules)
    } catch (error) {
      return failWith(reply, error)
    }
    if (!isLate) return apply(rules)
    Promise.resolve(rules)
      .then(
        (answer) => (hasTimedOut(reply) ? undefined : apply(answer)),
        (error) => (hasTimedOut(reply) ? logLateFailure(reply, error) : failWith(reply, error)),
      )
      .catch((error) => reply.raw.destroy(error))
  }

  /** Whether a request is refused before any guard, because its client is unknown. */
  rejectsAsUnknown({ status, connection }: Resolution, allowsUnresolved = false): boolean {
    if (connection.peer === 'proxy-header-missing') return true
    return this.rejectsUnresolved && status === 'unresolved' && !allowsUnresolved
  }

  private passesAskedRules(rules: unknown, reply: FastifyReply): boolean {
    let guard: GuardToApply | null
    try {
      guard = this.engine.askedGuard(rules, 'ipGuard')
    } catch (error) {
      // Each tenant can have a mistake of its own, so the cause stays within the log's limit.
      return this.refuseMalformed(reply, 'hook', { problem: causeOf(error) })
    }
    // Stryker disable next-line ConditionalExpression: the engine, too, admits all without a guard.
    return guard === null || this.passesGuard(guard, reply, 'hook')
  }

  private reportIfRefused(rules: unknown, { request }: FastifyReply): void {
    try {
      // Stryker disable next-line StringLiteral: the error that names it is dropped.
      const guard = this.engine.askedGuard(rules, 'ipGuard')
      if (this.engine.verdictOf(guard, this.resolutionOf(request)).admitted) return
    } catch {
      // Malformed rules refuse too.
    }
    this.logOnce({ route: request.routeOptions.url }, TOO_LATE)
  }

  private passesGuard(guard: GuardToApply, reply: FastifyReply, refuser: Refuser): boolean {
    const { admitted, reason, item } = this.engine.verdictOf(
      guard,
      this.resolutionOf(reply.request),
    )
    if (reason === null) {
      if (guard === this.guards.internalOnly) markPrivate(reply)
      return true
    }
    this.record({ reason, item, reportOnly: admitted }, reply)
    if (admitted) return true
    const { status, onRefused } = guard.written
    const answer = (onRefused as OnRefused | undefined) ?? this.onRefused
    refuse(reply, refuser, { reason, status, item }, answer)
    return false
  }

  private refuseUnresolved(reply: FastifyReply): false {
    this.record(UNRESOLVED, reply)
    refuse(reply, 'plugin', { reason: 'unresolved', status: 400, item: null }, this.onRefused)
    return false
  }

  private refuseMalformed(reply: FastifyReply, refuser: Refuser, fields?: object): false {
    this.record(MALFORMED, reply, fields)
    refuse(reply, refuser, { reason: 'malformed-flag', status: 404, item: null }, this.onRefused)
    return false
  }

  private refuseForMistake(reply: FastifyReply, refuser: Refuser, error: unknown): false {
    const fields = { refusal: 'malformed-flag', problem: messageOf(error) }
    this.logOnce(fields, 'a guard is malformed, so its route refuses everyone')
    return this.refuseMalformed(reply, refuser)
  }

  /** A mistake of the application's has a line of its own, which no flood can hide. */
  private logOnce(fields: object, message: string): void {
    const mistake = JSON.stringify(fields)
    if (!this.mistakesLogged.has(mistake)) this.log.error(fields, message)
    this.mistakesLogged.add(mistake)
  }

  private record(finding: Finding, { request }: FastifyReply, fields?: object): void {
    this.refusals.record(finding, this.resolutionOf(request), request, fields)
  }
}
