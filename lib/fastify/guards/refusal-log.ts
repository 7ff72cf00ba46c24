import type { FastifyRequest } from 'fastify'
import type { RefusalDetails, RefusalToLog } from '../../../types/fastify'
import { rateLimitKey } from '../../core/address/subnet'
import type { AddressForLog, Logger } from '../../core/logger'
import { peerIpOf } from '../../core/resolve/connection'
import type { Resolution } from '../../core/resolve/resolution'
import { itemForLog } from '../../core/rules/anonymize-item'
import { publishRefusal } from './refusal-channel'

export const NOT_FOUND_ROUTE = '(not found)'
const OTHER_LISTENER_ROUTE = '(other listener)'
const LINES_PER_WINDOW = 100
const LINES_PER_CLIENT = 10
const WINDOW_MS = 60_000

/** What the log and the channel are told about why a request was refused. */
export interface Finding extends Pick<RefusalDetails, 'reason' | 'item'> {
  readonly reportOnly: boolean
}

export const UNRESOLVED: Finding = { reason: 'unresolved', item: null, reportOnly: false }

function messageFor({ reason, reportOnly }: RefusalToLog): string {
  if (reportOnly) return 'request would be refused by IP guard'
  if (reason === 'unresolved') return 'request refused because its client is unknown'
  return 'request refused by IP guard'
}

/** A refusal without a request is that of another listener. */
function routeOf(request: FastifyRequest | null): string {
  if (request === null) return OTHER_LISTENER_ROUTE
  return request.routeOptions.url ?? NOT_FOUND_ROUTE
}

/** Logs refusals, and bounds the lines that strangers can so make the plugin write. */
export class RefusalLog {
  private lines = 0
  private omittedLines = 0
  /** So that one noisy client cannot hide the others. Only a written line adds a key. */
  private readonly linesByClient = new Map<string, number>()
  /** By route, then by reason. Both come from the application, so they are bounded. */
  private readonly omitted = new Map<string, Record<string, number>>()
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly log: Logger,
    private readonly forLog: AddressForLog,
    private readonly ipv6Subnet?: number,
  ) {}

  /** Publishes a guard's refusal on the channel, and logs it. */
  record(
    finding: Finding,
    resolution: Resolution,
    request: FastifyRequest | null,
    more?: object,
  ): void {
    const { reason, item, reportOnly } = finding
    const clientIp = resolution.ip
    publishRefusal(() => ({ reason, item, route: routeOf(request), clientIp, reportOnly, request }))
    this.write(finding, resolution, request, more)
  }

  /** Writes a line, with `more` fields, or only counts it if there have been too many. */
  write(
    refusal: RefusalToLog,
    { ip, verified, status, reason, connection }: Resolution,
    request: FastifyRequest | null,
    more?: object,
  ): void {
    const route = routeOf(request)
    this.timer ??= setTimeout(() => this.flush(), WINDOW_MS).unref()
    if (!this.takesLineFrom(verified)) return this.countOmitted(route, String(refusal.reason))
    const log = request?.log ?? this.log
    const fields = {
      refusal: refusal.reason,
      item: itemForLog(refusal.item ?? null, this.forLog),
      route,
      clientIp: this.forLog(ip),
      status,
      reason,
      peer: this.forLog(peerIpOf(connection)),
      ...more,
    }
    log.warn(fields, messageFor(refusal))
  }

  /** Ends the minute. */
  flush(): void {
    if (this.omitted.size > 0) {
      this.log.warn(
        { omitted: this.omittedLines, routes: Object.fromEntries(this.omitted) },
        'more requests were refused than are logged one by one',
      )
    }
    clearTimeout(this.timer)
    this.timer = undefined
    this.lines = 0
    this.omittedLines = 0
    this.linesByClient.clear()
    this.omitted.clear()
  }

  private takesLineFrom(client: Resolution['verified']): boolean {
    if (this.lines === LINES_PER_WINDOW) return false
    const key = rateLimitKey(client, this.ipv6Subnet)
    const written = this.linesByClient.get(key) ?? 0
    if (written === LINES_PER_CLIENT) return false
    this.linesByClient.set(key, written + 1)
    this.lines++
    return true
  }

  private countOmitted(route: string, reason: string): void {
    this.omittedLines++
    const counts = this.omitted.get(route) ?? {}
    counts[reason] = (counts[reason] ?? 0) + 1
    this.omitted.set(route, counts)
  }
}
