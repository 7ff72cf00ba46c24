// The client of Node's own request, for code that runs beside Fastify's router.
import type { IncomingMessage } from 'node:http'
import type { Http2ServerRequest } from 'node:http2'
import type { FastifyInstance } from 'fastify'
import { rateLimitKey } from '../../core/address/subnet'
import { headersOf } from '../../core/resolve/headers'
import { infoOf } from '../../core/resolve/info'
import type { Policy } from '../../core/resolve/policy'
import type { Resolution } from '../../core/resolve/resolution'
import { resolve } from '../../core/resolve/resolve'
import type { RuleEngine } from '../../core/rules/engine'
import type { ConnectionOf } from './connections'
import { geoOf } from './decorators'

export type RawResolutionOf = (request: IncomingMessage | Http2ServerRequest) => Resolution

/** Adds `app.clientIpOf`, and returns the function behind it. */
export function decorateClientIpOf(
  app: FastifyInstance,
  policy: Policy,
  connectionOf: ConnectionOf,
  engine: RuleEngine,
  ipv6Subnet?: number,
): RawResolutionOf {
  const resolutionOf: RawResolutionOf = (request) => resolve(policy, connectionOf(request), request)

  const clientIpOf: FastifyInstance['clientIpOf'] = (request) => {
    const resolution = resolutionOf(request)
    return {
      clientIp: resolution.ip,
      clientIpKey: rateLimitKey(resolution.verified, ipv6Subnet),
      clientIpInfo: infoOf(policy, resolution, headersOf(request)),
      get clientIpGeo() {
        return geoOf(engine, resolution)
      },
      clientIpAllowed: (rules) => engine.allows(rules, resolution),
    }
  }
  app.decorate('clientIpOf', clientIpOf)
  return resolutionOf
}
