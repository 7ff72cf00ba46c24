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

  const resolutionOf: ResolutionOf = (request) =>
    ((request as Slots<Resolution>)[resolutionSlot] ??= resolve(
      policy,
      connectionOf(request.raw),
      request.raw,
    ))

  decorateGetter(app, 'clientIp', (request) => resolutionOf(request).ip)
  decorateGetter(app, 'clientIpKey', (request) =>
    rateLimitKey(resolutionOf(request).verified, ipv6Subnet),
  )
  decorateGetter(
    app,
    'clientIpInfo',
    (request) =>
      ((request as Slots<ClientIpInfo>)[infoSlot] ??= infoOf(
        policy,
        resolutionOf(request),
        headersOf(request.raw),
      )),
  )
  return resolutionOf
}

export function decorateGeo(
  app: FastifyInstance,
  databases: Databases | null,
  resolutionOf: ResolutionOf,
): GeoLookupOf {
  const slot = Symbol('client geoLookup')
  if (databases !== null) app.decorateRequest(slot, null)
  const geoLookupOf: GeoLookupOf = (request) =>
    ((request as Slots<GeoLookup>)[slot] ??= new GeoLookup(
      databases,
      resolutionOf(request).verified,
    ))
  // A copy, so that nothing the application does to it can reach a guard.
  decorateGetter(app, 'clientIpGeo', (request) => ({ ...(geoLookupOf(request).own ?? NOWHERE) }))
  return geoLookupOf
}
