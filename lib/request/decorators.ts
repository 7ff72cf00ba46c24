import type { FastifyInstance, FastifyRequest } from 'fastify'
import { rateLimitKey } from '../address/key'
import { infoOf } from '../resolve/info'
import { headersOf, type Resolution, type Resolver } from '../resolve/resolver'
import type { ClientIpInfo } from '../resolve/types'
import type { ConnectionOf } from './connections'

export type ResolutionOf = (request: FastifyRequest) => Resolution

type Slots<Value> = FastifyRequest & Record<symbol, Value | null | undefined>

export function decorateGetter (app: FastifyInstance, name: string, read: (request: FastifyRequest) => unknown): void {
  app.decorateRequest<unknown>(name, {
    getter (this: FastifyRequest) {
      return read(this)
    },
  })
}

/** Getters, unlike plain values, also reach the contexts that were registered before the plugin. */
export function decorateRequest (app: FastifyInstance, resolver: Resolver, connectionOf: ConnectionOf): ResolutionOf {
  const resolutionSlot = Symbol('client resolution')
  const infoSlot = Symbol('client info')
  app.decorateRequest(resolutionSlot, null)
  app.decorateRequest(infoSlot, null)

  const resolutionOf: ResolutionOf = (request) => (request as Slots<Resolution>)[resolutionSlot] ??= resolver.resolve(connectionOf(request.raw), request.raw)

  decorateGetter(app, 'clientIp', (request) => resolutionOf(request).ip)
  decorateGetter(app, 'clientIpKey', (request) => rateLimitKey(resolutionOf(request).verifiedIp))
  decorateGetter(app, 'clientIpInfo', (request) => (request as Slots<ClientIpInfo>)[infoSlot] ??= infoOf(resolutionOf(request), headersOf(request.raw)))
  return resolutionOf
}
