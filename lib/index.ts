import type { FastifyInstance } from 'fastify'
import { fastifyPlugin } from 'fastify-plugin'
import type * as augmentation from '../types/fastify'
import * as subnet from './core/address/subnet'
import * as kind from './core/address/kind'
import * as resolver from './core/resolve/create-resolver'
import * as hooks from './fastify/guards/hooks'
import * as schema from './core/options/schema'
import type * as options from './core/options/types'
import { setUp } from './fastify/plugin'
import type * as presets from './core/options/presets'
import type * as types from './core/resolve/types'

/**
 * Adds `request.clientIp`, IP guards and an echo route.
 * @example
 * await app.register(clientIp, { proxies: ['same-host'] }) // nginx on this machine
 * app.get('/admin', { config: { internalOnly: true } }, handler)
 */
async function fastifyClientIp(
  app: FastifyInstance,
  options: fastifyClientIp.FastifyClientIpOptions,
): Promise<void> {
  await setUp(app, options)
}

fastifyPlugin(fastifyClientIp, { name: 'fastify-client-ip', fastify: '5.x' })

// eslint-disable-next-line @typescript-eslint/no-namespace -- the only way to give `export =` named exports
declare namespace fastifyClientIp {
  export type FastifyClientIpOptions = augmentation.FastifyClientIpOptions
  export type Ranges = options.Ranges
  export type RangeSource = options.SourceOptions
  export type ProxyEntry = options.ProxyEntry
  export type PresetName = presets.PresetName
  export type GuardRules = augmentation.GuardRules
  export type OnRefused = augmentation.OnRefused
  export type GuardHook = augmentation.GuardHook
  export type ClientIpInfo = types.ClientIpInfo
  export type ClientIpStatus = types.ClientIpStatus
  export type ClientIpReason = types.ClientIpReason
  export type ProxyProtocolInfo = types.ProxyProtocolInfo
  export type ClientIpResolver = resolver.ClientIpResolver
  export type RequestLike = types.RequestLike
  export type AddressKind = kind.AddressKind

  export const internalOnly: typeof hooks.internalOnly
  export const ipGuard: typeof hooks.ipGuard
  export const anonymizeIp: typeof subnet.anonymizeIp
  export const createResolver: typeof resolver.createResolver
  export const isInternal: typeof kind.isInternal
  export const addressKind: typeof kind.addressKind
  export const optionsSchema: typeof schema.optionsSchema
  export { fastifyClientIp, fastifyClientIp as default }
}

// Node finds the named exports of a CommonJS module by looking for exactly this form.
module.exports = fastifyClientIp
module.exports.default = fastifyClientIp
module.exports.fastifyClientIp = fastifyClientIp
module.exports.internalOnly = hooks.internalOnly
module.exports.ipGuard = hooks.ipGuard
module.exports.anonymizeIp = subnet.anonymizeIp
module.exports.createResolver = resolver.createResolver
module.exports.isInternal = kind.isInternal
module.exports.addressKind = kind.addressKind
module.exports.optionsSchema = schema.optionsSchema

export = fastifyClientIp
