// Applies the policies in force to requests, and logs, counts and answers their refusals.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { pathOf, withoutQuery } from '../http/paths'
import type { Metrics } from '../telemetry/metrics'
import { type Finding, GLOBAL, outright, type Policies, sourceOf } from './policies'

const FORBIDDEN = { statusCode: 403, error: 'Forbidden', message: 'Forbidden' }
const MAX_LOGGED_PATH = 500
const UNNAMED_CLIENT_ADVICE =
  'A trusted proxy did not name its client, so the request was refused. Have the proxy set ' +
  'X-Forwarded-For, or the header in ECHOIP_HEADER. Send health checks to /healthz.'

/** What a proxy asks about. */
interface Check {
  readonly policy?: string
  readonly path?: string
}
/** More fields for the log line of a refusal. */
type Details = (request: FastifyRequest) => object
/** May answer a refused request itself. If it does not, the client gets a 403 in JSON. */
type OnRefused = (request: FastifyRequest, reply: FastifyReply, refusal: { status: 403 }) => void

/** The path that the back end gets. */
function backEndPathOf({ originalUrl }: FastifyRequest): string {
  return withoutQuery(pathOf({ url: originalUrl }))
}

function pathForLog(request: FastifyRequest): object {
  return { path: backEndPathOf(request).slice(0, MAX_LOGGED_PATH) }
}

export class Access {
  private hasAdvised = false

  constructor(
    private readonly app: FastifyInstance,
    private readonly inForce: () => Policies,
    private readonly metrics: Metrics,
    private readonly onRefused: OnRefused,
  ) {}

  get hasPaths(): boolean {
    return this.inForce().paths.rules.length > 0
  }

  /**
   * Applies ALLOW and DENY to every route that does not say `ipFilter: false`, and to 404s. In a
   * gateway, it also applies `paths` to the requests for the back end.
   */
  guardEveryRoute(isGateway: boolean, explainPath?: string): void {
    this.app.addHook('onRequest', (request, reply, done) => {
      const { config, url } = request.routeOptions
      if (config.ipFilter === false) return done()
      const mayGoOn =
        isGateway && url === '/'
          ? this.enforce(reply, this.findingForBackEnd(request), pathForLog)
          : this.enforce(
              reply,
              this.findingForOwnRoute(request, url !== undefined && url === explainPath),
            )
      if (mayGoOn) done()
    })
  }

  /**
   * For forward auth: whether the client is verified, and passes ALLOW, DENY, the policy if one is
   * named, and `paths` if a path is given. If not, the request has been answered.
   */
  vouchesFor(reply: FastifyReply, { policy, path }: Check = {}, details?: Details): boolean {
    const { request } = reply
    const policies = this.inForce()
    const rules = path === undefined ? [] : policies.paths.rulesFor(path)
    const finding =
      this.unnamedClientOf(request) ?? policies.findingOf(request.clientIpInfo, policy, rules)
    return this.enforce(reply, finding, details)
  }

  /** Answers a check that `paths` cannot judge, since the proxy did not say what was asked for. */
  refuseUnnamedPath(reply: FastifyReply, details: Details): void {
    this.enforce(reply, outright(GLOBAL, 'unnamed-path'), details)
  }

  /** Judges again a request that the back end is still answering. It records a refusal. */
  stillAdmits(request: FastifyRequest): boolean {
    const finding = this.findingForBackEnd(request)
    if (finding === null || finding.reportOnly) return true
    this.record(request, finding, { ...pathForLog(request), wasOpen: true })
    return false
  }

  /** The explain route itself admits an unknown client only with the token. */
  private findingForOwnRoute(request: FastifyRequest, isExplain: boolean): Finding | null {
    const policies = this.inForce()
    const finding = policies.global.isSet ? policies.findingOf(request.clientIpInfo) : null
    const isUnknown = finding?.reason === 'unverified' || finding?.reason === 'undeclared-proxy'
    return isExplain && isUnknown ? null : finding
  }

  private findingForBackEnd(request: FastifyRequest): Finding | null {
    const policies = this.inForce()
    const rules = policies.paths.rulesFor(backEndPathOf(request))
    if (!policies.global.isSet && rules.length === 0) return null
    return (
      this.unnamedClientOf(request) ?? policies.findingOf(request.clientIpInfo, undefined, rules)
    )
  }

  /**
   * A trusted proxy must name the client of a request that goes on to a back end. The lists would
   * otherwise judge the proxy's own address, and admit everyone behind it.
   */
  private unnamedClientOf(request: FastifyRequest): Finding | null {
    const { status, peerTrusted, peer } = request.clientIpInfo
    if (status !== 'direct' || !peerTrusted) return null
    if (!this.hasAdvised) this.app.log.warn({ peer }, UNNAMED_CLIENT_ADVICE)
    this.hasAdvised = true
    return outright(GLOBAL, 'unnamed-client')
  }

  /** Records a finding, and tells whether the request may go on. If not, it has been answered. */
  private enforce(reply: FastifyReply, finding: Finding | null, details?: Details): boolean {
    if (finding === null) return true
    const { request } = reply
    this.record(request, finding, details?.(request))
    if (finding.reportOnly) return true
    this.onRefused(request, reply, { status: 403 })
    if (!reply.sent) reply.code(403).send(FORBIDDEN)
    return false
  }

  private record(request: FastifyRequest, finding: Finding, fields?: object): void {
    this.metrics.notePolicyRefusal(finding.policy, finding.reportOnly)
    request.logIpRefusal(finding, { ...sourceOf(finding), ...fields })
  }
}
