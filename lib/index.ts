import type { FastifyInstance } from 'fastify'
import { fastifyPlugin } from 'fastify-plugin'
import type { AuditedGuard, AuditedRoute, AuditVerdict, IpAudit } from '../types/audit'
import type { LoadMessage, RefusalMessage } from '../types/channels'
import type {
  FastifyClientIpOptions,
  GuardHook,
  GuardRules,
  OnRefused,
  RefusalDetails,
  RulesOfRequest,
} from '../types/fastify'
import { type AddressKind, addressKind, isInternal } from './core/address/kind'
import { anonymizeIp } from './core/address/subnet'
import type { ClientIpGeo } from './core/geo/record'
import { type ParsedRanges, parseRanges } from './core/lists/parse-ranges'
import type { ListStatus } from './core/lists/registry'
import type { ClientIpError } from './core/options/errors'
import type { PresetName } from './core/options/presets'
import { optionsSchema } from './core/options/schema'
import type { AddressRules, ProxyEntry, Ranges, SourceOptions } from './core/options/types'
import { type ClientIpResolver, createResolver } from './core/resolve/create-resolver'
import type {
  ClientIpInfo,
  ClientIpReason,
  ClientIpStatus,
  ProxyProtocolInfo,
  RequestLike,
} from './core/resolve/types'
import type { Verdict } from './core/rules/engine'
import type { CompiledRules, IpRanges } from './core/rules/ip-ranges'
import { openRanges } from './core/rules/open-ranges'
import { internalOnly, ipGuard } from './fastify/guards/hooks'
import { setUp } from './fastify/plugin'

/**
 * Adds `request.clientIp`, IP guards and an echo route. Register it once, on the root instance.
 * Without options no proxy is trusted. A wrong option stops start-up with a coded error.
 * @example
 * await app.register(clientIp, { proxies: ['same-host'] }) // nginx on this machine
 * app.get('/admin', { onRequest: internalOnly }, handler)
 */
async function fastifyClientIp(
  app: FastifyInstance,
  options: FastifyClientIpOptions,
): Promise<void> {
  await setUp(app, options)
}

fastifyPlugin(fastifyClientIp, { name: 'fastify-client-ip', fastify: '5.x' })

// A namespace is the only way to give `export =` named exports. It re-exports the functions,
// because declaring them again here would hide their doc comments from editors.
// eslint-disable-next-line @typescript-eslint/no-namespace
declare namespace fastifyClientIp {
  export {
    addressKind,
    anonymizeIp,
    createResolver,
    internalOnly,
    ipGuard,
    isInternal,
    openRanges,
    optionsSchema,
    parseRanges,
  }
  export { fastifyClientIp, fastifyClientIp as default }
  export type {
    AddressKind,
    AddressRules,
    AuditedGuard,
    AuditedRoute,
    AuditVerdict,
    ClientIpError,
    ClientIpGeo,
    ClientIpInfo,
    ClientIpReason,
    ClientIpResolver,
    ClientIpStatus,
    CompiledRules,
    FastifyClientIpOptions,
    GuardHook,
    GuardRules,
    IpAudit,
    IpRanges,
    ListStatus,
    LoadMessage,
    OnRefused,
    ParsedRanges,
    PresetName,
    ProxyEntry,
    ProxyProtocolInfo,
    Ranges,
    RefusalDetails,
    RefusalMessage,
    RequestLike,
    RulesOfRequest,
    SourceOptions as RangeSource,
    Verdict,
  }
}

// Node finds the named exports of a CommonJS module by looking for exactly this form.
module.exports = fastifyClientIp
module.exports.default = fastifyClientIp
module.exports.fastifyClientIp = fastifyClientIp
module.exports.internalOnly = internalOnly
module.exports.ipGuard = ipGuard
module.exports.anonymizeIp = anonymizeIp
module.exports.createResolver = createResolver
module.exports.openRanges = openRanges
module.exports.parseRanges = parseRanges
module.exports.isInternal = isInternal
module.exports.addressKind = addressKind
module.exports.optionsSchema = optionsSchema

export = fastifyClientIp
