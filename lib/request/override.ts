import type { FastifyInstance } from 'fastify'
import { ClientIpError } from '../errors'
import type { Options } from '../options/schema'
import type { Overridable } from '../options/types'
import { hostOf, protocolOf } from '../resolve/origin'
import { headersOf, type Resolution } from '../resolve/resolver'
import type { Headers } from '../resolve/types'
import { decorateGetter, type ResolutionOf } from './decorators'

// Fastify types `ip` as a string, and @fastify/rate-limit answers 500 without one.
const UNKNOWN_IP = '0.0.0.0'

const READERS: Record<Overridable, (resolution: Resolution, headers: Headers) => unknown> = {
  ip: ({ ip }) => ip ?? UNKNOWN_IP,
  ips: ({ believed, ip }) => [...believed, ip ?? UNKNOWN_IP],
  protocol: protocolOf,
  host: hostOf,
}

/** Makes Fastify's own request properties follow the plugin. */
export function overrideRequest (app: FastifyInstance, override: Options['override'], resolutionOf: ResolutionOf): void {
  const properties = new Set<Overridable>(override === true ? ['ip', 'ips', 'protocol'] : override || [])
  // Requests have `ips` only under trustProxy, which Fastify does not otherwise expose.
  if (properties.size > 0 && app.hasRequestDecorator('ips')) {
    throw new ClientIpError('CONFLICTING_OPTIONS', 'override', 'Fastify\'s "trustProxy" also sets request.ip. Remove "trustProxy" from the server options.')
  }
  for (const property of properties) {
    const read = READERS[property]
    decorateGetter(app, property, (request) => read(resolutionOf(request), headersOf(request.raw)))
  }
}
