import type { FastifyInstance, FastifyRequest } from 'fastify'
import { rateLimitKey } from '../address/subnet'
import { infoOf } from '../resolve/info'
import { headersOf, type Resolution, type Resolver } from '../resolve/resolver'
import type { ConnectionOf } from './connections'

export type ResolutionOf = (request: FastifyRequest) => Resolution

type Slots = FastifyRequest & Record<symbol, Resolution | null | undefined>

export function decorateGetter (app: FastifyInstance, name: string, read: (request: FastifyRequest) => unknown): void {
  app.decorateRequest<unknown>(name, {
    getter (this: FastifyRequest) {
      return read(this)
    },
  })
}

/** Getters, unlike plain values, also reach the contexts that were registered before the plugin. */
export function decorateRequest (app: FastifyInstance, resolver: Resolver, connectionOf: ConnectionOf, ipv6Subnet = 64): ResolutionOf {
  const resolutionSlot = Symbol('client resolution')
  app.decorateRequest(resolutionSlot, null)

  const resolutionOf: ResolutionOf = (request) => (request as Slots)[resolutionSlot] ??= resolver.resolve(connectionOf(request.raw), request.raw)

  decorateGetter(app, 'clientIp', (request) => resolutionOf(request).ip)
  decorateGetter(app, 'clientIpKey', (request) => rateLimitKey(resolutionOf(request).verified, ipv6Subnet))
  decorateGetter(app, 'clientIpInfo', (request) => resolutionOf(request).info ??= infoOf(resolutionOf(request), headersOf(request.raw)))
  return resolutionOf
}
