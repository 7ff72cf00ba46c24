import type { FastifyInstance } from 'fastify'
import { adviceText } from '../../core/advice-kinds'
import { ClientIpError } from '../../core/options/errors'
import type { Options } from '../../core/options/schema'
import type { Overridable } from '../../core/options/types'
import { headersOf } from '../../core/resolve/headers'
import { believedProxies, UNKNOWN_IP } from '../../core/resolve/info'
import { hostOf, protocolOf } from '../../core/resolve/origin'
import type { Resolution } from '../../core/resolve/resolution'
import type { Headers } from '../../core/resolve/types'
import { decorateGetter, type ResolutionOf } from './decorators'

// Fastify types `ip` as a string, and @fastify/rate-limit answers 500 without one.
const READERS: Record<Overridable, (resolution: Resolution, headers: Headers) => unknown> = {
  ip: ({ ip }) => ip ?? UNKNOWN_IP,
  ips: (resolution, headers) => [
    ...believedProxies(resolution, headers),
    resolution.ip ?? UNKNOWN_IP,
  ],
  protocol: protocolOf,
  host: hostOf,
}

function propertiesOf(override: Options['override']): Set<Overridable> {
  if (override === undefined || override === false) return new Set()
  return new Set(override === true ? ['ip', 'ips', 'protocol'] : override)
}

/** Makes Fastify's own request properties follow the plugin. */
export function overrideRequest(
  app: FastifyInstance,
  override: Options['override'],
  resolutionOf: ResolutionOf,
): void {
  const properties = propertiesOf(override)
  // Requests have `ips` only under trustProxy, which Fastify does not otherwise expose.
  const hasTrustProxy = app.hasRequestDecorator('ips')
  if (hasTrustProxy && override === undefined) {
    app.log.warn(
      adviceText(
        'trust-proxy-on',
        'Fastify\'s "trustProxy" is on, so request.ip does not follow fastify-client-ip, and with ' +
          'trustProxy: true any client can forge it. Remove "trustProxy", and set override: true. ' +
          'If you mean to keep it, set override: false.',
      ),
    )
  }
  if (hasTrustProxy && properties.size > 0) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      'override',
      'Fastify\'s "trustProxy" also sets request.ip.',
      adviceText('override-beside-trust-proxy', 'Remove "trustProxy" from the server options.'),
    )
  }
  for (const property of properties) {
    const read = READERS[property]
    decorateGetter(app, property, (request) => read(resolutionOf(request), headersOf(request.raw)))
  }
}
