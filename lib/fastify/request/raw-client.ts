// The client of Node's own request, for code that runs beside Fastify's router.
import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import type { FastifyInstance } from 'fastify'
import { rateLimitKey } from '../../core/address/subnet'
import { GeoLookup } from '../../core/geo/lookup'
import { NOWHERE } from '../../core/geo/record'
import { headersOf } from '../../core/resolve/headers'
import { infoOf } from '../../core/resolve/info'
import type { Policy } from '../../core/resolve/policy'
import type { Resolution } from '../../core/resolve/resolution'
import { resolve } from '../../core/resolve/resolve'
import { judge } from '../../core/rules/judge'
import type { RuleContext } from '../../core/rules/rules'
import { RulesCache } from '../../core/rules/rules-cache'
import type { ConnectionOf } from './connections'

export type RawRequest = IncomingMessage | Http2ServerRequest

export interface RawClient {
  readonly resolution: Resolution
  readonly geo: GeoLookup
}

export type RawClientOf = (request: RawRequest) => RawClient

/** Adds `app.clientIpOf`, and returns the function behind it. */
export function decorateClientIpOf(
  app: FastifyInstance,
  policy: Policy,
  connectionOf: ConnectionOf,
  ruleContext: RuleContext,
  ipv6Subnet = 64,
): RawClientOf {
  const askedRules = new RulesCache(ruleContext, 'clientIpAllowed')

  function rawClientOf(request: RawRequest): RawClient {
    const resolution = resolve(policy, connectionOf(request), request)
    return { resolution, geo: new GeoLookup(ruleContext.databases, resolution.verified) }
  }

  const clientIpOf: FastifyInstance['clientIpOf'] = (request) => {
    const { resolution, geo } = rawClientOf(request)
    return {
      clientIp: resolution.ip,
      clientIpKey: rateLimitKey(resolution.verified, ipv6Subnet),
      clientIpInfo: infoOf(policy, resolution, headersOf(request)),
      get clientIpGeo() {
        return { ...(geo.own ?? NOWHERE) }
      },
      clientIpAllowed: (rules) => judge(askedRules.of(rules), resolution, geo) === null,
    }
  }
  app.decorate('clientIpOf', clientIpOf)
  return rawClientOf
}
