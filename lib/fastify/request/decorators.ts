import type { FastifyInstance, FastifyRequest } from 'fastify'
import { rateLimitKey } from '../../core/address/subnet'
import type { Databases } from '../../core/geo/databases'
import { NOWHERE } from '../../core/geo/record'
import { GeoLookup } from '../../core/geo/lookup'
import { headersOf } from '../../core/resolve/headers'
import { infoOf } from '../../core/resolve/info'
import type { Policy } from '../../core/resolve/policy'
import type { Resolution } from '../../core/resolve/resolution'
import { resolve } from '../../core/resolve/resolve'
import type { ClientIpInfo } from '../../core/resolve/types'
import type { ConnectionOf } from './connections'

export type ResolutionOf = (request: FastifyRequest) => Resolution
export type GeoLookupOf = (request: FastifyRequest) => GeoLookup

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
  ipv6Subnet = 64,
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
  return resolutionOf
}

export function decorateGeo(
  app: FastifyInstance,
  databases: Databases | null,
  resolutionOf: ResolutionOf,
): GeoLookupOf {
  const slot = Symbol('client geoLookup')
  if (databases !== null) app.decorateRequest(slot, null)

  function geoLookupOf(request: FastifyRequest): GeoLookup {
    const slots = request as Slots<GeoLookup>
    slots[slot] ??= new GeoLookup(databases, resolutionOf(request).verified)
    return slots[slot]
  }
  // A copy, so that nothing the application does to it can reach a guard.
  decorateGetter(app, 'clientIpGeo', (request) => ({ ...(geoLookupOf(request).own ?? NOWHERE) }))
  return geoLookupOf
}
