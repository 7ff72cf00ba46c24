import type { FastifyInstance, FastifyRequest } from 'fastify'
import { rateLimitKey } from '../../core/address/subnet'
import { headersOf } from '../../core/resolve/headers'
import { infoOf } from '../../core/resolve/info'
import type { Policy } from '../../core/resolve/policy'
import type { Resolution } from '../../core/resolve/resolution'
import { resolve } from '../../core/resolve/resolve'
import type { ClientIpInfo } from '../../core/resolve/types'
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
export function decorateRequest (app: FastifyInstance, policy: Policy, connectionOf: ConnectionOf, ipv6Subnet = 64): ResolutionOf {
  const resolutionSlot = Symbol('client resolution')
  const infoSlot = Symbol('client info')
  app.decorateRequest(resolutionSlot, null)

  const resolutionOf: ResolutionOf = (request) => (request as Slots<Resolution>)[resolutionSlot] ??= resolve(policy, connectionOf(request.raw), request.raw)

  decorateGetter(app, 'clientIp', (request) => resolutionOf(request).ip)
  decorateGetter(app, 'clientIpKey', (request) => rateLimitKey(resolutionOf(request).verified, ipv6Subnet))
  decorateGetter(app, 'clientIpInfo', (request) => (request as Slots<ClientIpInfo>)[infoSlot] ??= infoOf(policy, resolutionOf(request), headersOf(request.raw)))
  return resolutionOf
}
