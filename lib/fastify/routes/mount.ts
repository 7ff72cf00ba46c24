import type { RouteShorthandOptions } from 'fastify'
import type { Options } from '../../core/options/schema'

/** Fastify's own options of `register`, which it leaves to a plugin that has no context of its own. */
export interface Mount {
  pathOf(path: string): string
  readonly logging: RouteShorthandOptions
}

export function mountOf({ prefix = '', logLevel, logSerializers }: Options): Mount {
  const base = `/${prefix}`.replace(/^\/+/, '/').replace(/\/$/, '')
  return {
    pathOf: (path) => (path === '/' ? base || path : base + path),
    logging: { logLevel, logSerializers } as RouteShorthandOptions,
  }
}
