import type { FastifyInstance, FastifyRequest } from 'fastify'
import { rateLimitKey } from '../../core/address/subnet'
import { type ClientIpGeo, NOWHERE } from '../../core/geo/record'
import { headersOf } from '../../core/resolve/headers'
import { infoOf } from '../../core/resolve/info'
import type { Policy } from '../../core/resolve/policy'
import type { Resolution } from '../../core/resolve/resolution'
import { resolve } from '../../core/resolve/resolve'
import type { ClientIpInfo } from '../../core/resolve/types'
import type { RuleEngine } from '../../core/rules/engine'
import type { ConnectionOf } from './connections'

export type ResolutionOf = (request: FastifyRequest) => Resolution

type Slots<Value> = FastifyRequest & Record<symbol, Value | null | undefined>

export function decorateGetter(
  app: FastifyInstance,
  name: string,
  read: (request: FastifyRequest) => unknown,
): void {
  app.decorateRequest<unknown>(name, {
    getter(this: FastifyRequest) {
      return read(this)
    },
  })
}

/** Getters, unlike plain values, also reach the contexts that were registered before the plugin. */
export function decorateRequest(
  app: FastifyInstance,
  policy: Policy,
  connectionOf: ConnectionOf,
  engine: RuleEngine,
  ipv6Subnet?: number,
): ResolutionOf {
  const resolutionSlot = Symbol('client resolution')
  const infoSlot = Symbol('client info')
  app.decorateRequest(resolutionSlot, null)

  function resolutionOf(request: FastifyRequest): Resolution {
    const slots = request as Slots<Resolution>
    slots[resolutionSlot] ??= resolve(policy, connectionOf(request.raw), request.raw)
    return slots[resolutionSlot]
  }

  function clientIpInfoOf(request: FastifyRequest): ClientIpInfo {
    const slots = request as Slots<ClientIpInfo>
    slots[infoSlot] ??= infoOf(policy, resolutionOf(request), headersOf(request.raw))
    return slots[infoSlot]
  }

  decorateGetter(app, 'clientIp', (request) => resolutionOf(request).ip)
  decorateGetter(app, 'clientIpKey', (request) =>
    rateLimitKey(resolutionOf(request).verified, ipv6Subnet),
  )
  decorateGetter(app, 'clientIpInfo', clientIpInfoOf)
  decorateGetter(app, 'clientIpGeo', (request) => geoOf(engine, resolutionOf(request)))
  return resolutionOf
}

/** A copy, so that nothing the application does to it can reach a guard. */
export function geoOf(engine: RuleEngine, resolution: Resolution): ClientIpGeo {
  return { ...(engine.placeOf(resolution).own ?? NOWHERE) }
}
