import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import type { FastifyReply, FastifyRequest, RouteGenericInterface } from 'fastify'
import type { ClientIpGeo } from '../lib/core/geo/record'
import type { IpRanges } from '../lib/core/rules/ip-ranges'
import type { Refusal } from '../lib/core/rules/judge'
import type {
  AddressRules,
  GuardOptions,
  PluginOptions,
  RangesOrUnset,
} from '../lib/core/options/types'
import type { ClientIpInfo } from '../lib/core/resolve/types'
import type { ExplainAudit, IpAudit } from './audit'

/**
 * Why a request was refused: the third argument of `onRefused`.
 * @example const isBanned = (refusal: RefusalDetails) => refusal.reason === 'denied'
 */
export interface RefusalDetails {
  readonly reason: Refusal | 'unresolved' | 'malformed-flag'
  /** The status of the default answer. */
  readonly status: 400 | 403 | 404
  /** The item of `deny` that matched, as it was written. Otherwise `null`. */
  readonly item: string | null
}

/** A verdict, or a refusal for a reason of the application's own. */
export interface RefusalToLog {
  readonly reason: string | null
  readonly item?: string | null | undefined
  readonly reportOnly?: boolean | undefined
}

/**
 * Sees a refusal. It may send its own answer, or throw to reach the error handler. Otherwise the
 * default answer goes out. It cannot admit the request.
 * @example const onRefused: OnRefused = (request, reply) => reply.code(403).send('Forbidden')
 */
export type OnRefused = (
  request: FastifyRequest,
  reply: FastifyReply,
  refusal: RefusalDetails,
) => unknown

/**
 * The plugin's options. A wrong one stops start-up with a coded error. See docs/plugin/options.md.
 * @example const options: FastifyClientIpOptions = { proxies: ['cloudflare', 'same-host'] }
 */
// This is an interface so that type errors show its name.
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface FastifyClientIpOptions extends PluginOptions<OnRefused, ExplainAudit> {}

// One key is required because Fastify lets unknown keys compile in a route's config. A misspelt
// rule then still fails to compile, as a missing key.
/**
 * The rules of one guard. They need `allow`, `deny` or `enabled`.
 * @example const rules: GuardRules = { allow: '198.51.100.0/24', status: 403 }
 */
export type GuardRules = GuardOptions<OnRefused> &
  ({ allow: RangesOrUnset | null } | { deny: RangesOrUnset } | { enabled: boolean })

/**
 * Gives the rules for one request. An empty or `null` `allow` admits nobody, and malformed rules
 * refuse the request. What it throws goes to the error handler. It takes a route's types, as
 * `FastifyRequest` does.
 * @example
 * const ofTenant: RulesOfRequest<{ Params: { tenant: string } }> = async (request) => ({
 *   allow: await rangesOf(request.params.tenant),
 * })
 */
export type RulesOfRequest<Route extends RouteGenericInterface = RouteGenericInterface> = {
  // As a method, it also takes a function whose request has the types of a route.
  rulesOf(
    request: FastifyRequest<Route>,
  ): GuardOptions<OnRefused> | PromiseLike<GuardOptions<OnRefused>>
}['rulesOf']

/**
 * A hook for `preHandler` or any earlier stage. Its parameters are loose so that it fits every
 * server and route type.
 * @example const officeOnly: GuardHook = ipGuard({ allow: '198.51.100.0/24' })
 */
export interface GuardHook {
  (request: unknown, reply: unknown, payload: unknown, done: () => void): void
  (request: unknown, reply: unknown, done: () => void): void
}

declare module 'fastify' {
  interface FastifyRequest {
    /** The client's address, or `null` when it cannot be known. */
    readonly clientIp: string | null
    /**
     * A rate-limit key from the verified address: IPv4 as it is, IPv6 as its subnet, otherwise
     * `'unresolved'`.
     */
    readonly clientIpKey: string
    /** How the address was found, and how far it can be believed. */
    readonly clientIpInfo: ClientIpInfo
    /**
     * The country and network of the verified address, from the `geo` option. They are looked up on
     * first use.
     */
    readonly clientIpGeo: ClientIpGeo
    /**
     * Whether a guard with these rules would admit the request. It sends and logs nothing, and
     * ignores `enabled` and `reportOnly`.
     * @example
     * if (!request.clientIpAllowed({ allow: tenant.ranges })) return reply.code(403).send()
     */
    clientIpAllowed: (rules: AddressRules) => boolean
    /**
     * Logs a refusal that the application made itself, as a guard would, and within the same limit.
     * @example if (!verdict.admitted) request.logIpRefusal(verdict, { tenant: tenant.id })
     */
    logIpRefusal: (refusal: RefusalToLog, fields?: object) => void
  }

  interface FastifyInstance {
    /**
     * A hook that admits only internal clients. Prefer the exported `internalOnly`: this one is
     * `undefined` until the plugin has loaded, and Fastify takes `undefined` as no hook at all.
     */
    internalOnly: GuardHook
    /** Like the exported `ipGuard`, once the plugin has loaded. */
    ipGuard: (rules: GuardRules | RulesOfRequest) => GuardHook
    /**
     * What a Fastify request knows of its client, for Node's own request.
     * @example io.on('connection', (socket) => log(app.clientIpOf(socket.request).clientIp))
     */
    clientIpOf: (
      rawRequest: IncomingMessage | Http2ServerRequest,
    ) => Pick<
      FastifyRequest,
      'clientIp' | 'clientIpKey' | 'clientIpInfo' | 'clientIpGeo' | 'clientIpAllowed'
    >
    /** Lists the routes with their guards, and says why an address is refused. */
    ipAudit: IpAudit
    /** The named lists, and rules over them. */
    ipRanges: IpRanges
  }

  interface FastifyContextConfig {
    /** Admit only internal clients. */
    internalOnly?: boolean | undefined
    /** Rules that apply on top of the `filter` option, or `false` to exempt the route from it. */
    ipFilter?: GuardRules | false | undefined
    /** Exempts the route from `onUnresolved: 'reject'`. */
    allowUnresolved?: boolean | undefined
  }
}
