import type { RouteShorthandOptions } from 'fastify'
import type { Options } from '../../core/options/schema'

/**
 * `prefix`, `logLevel` and `logSerializers` from `register`. Fastify does not apply them to a
 * plugin without a context of its own, so the plugin applies them to its routes.
 */
export interface Mount {
  pathOf(path: string): string
  readonly logging: RouteShorthandOptions
}

export function mountOf({ prefix = '', logLevel, logSerializers }: Options): Mount {
  const base = `/${prefix}`.replace(/^\/+/, '/').replace(/\/$/, '')
  return {
    pathOf: (path) => (path === '/' && base !== '' ? base : base + path),
    logging: { logLevel, logSerializers } as RouteShorthandOptions,
  }
}
