import { Address } from '../address/address'
import { adviceText } from '../advice-kinds'
import { ClientIpError } from '../options/errors'
import { containersIn } from '../options/presets'
import { type Options, optionsSchema, RANGE_KEYS } from '../options/schema'
import type { PluginOptions } from '../options/types'
import { validate } from '../options/validate'
import { isSource, RangeRegistry } from '../lists/registry'
import { describeConnection } from './connection'
import { asNodeRequest } from './given-headers'
import { headersOf } from './headers'
import { infoOf } from './info'
import { compilePolicy } from './policy'
import type { Resolution } from './resolution'
import { asUnresolved, resolve } from './resolve'
import type { ClientIpInfo, NodeRequest, RequestLike } from './types'

const WITHOUT_HEADERS: NodeRequest = { headers: {} }
const INSTEAD_OF_FILTER = 'Pass info(request) and the rules to "check", of openRanges.'

/**
 * What `createResolver` returns. Nothing that a client sends makes its methods throw.
 * @example const { verifiedIp } = resolver.info(request)
 */
export interface ClientIpResolver {
  /** The client's address, or `null` when it cannot be known. */
  readonly ip: (request: RequestLike) => string | null
  /** How the address was found, and how far it can be believed. */
  readonly info: (request: RequestLike) => ClientIpInfo
}

/** `validate` would advise `filter`, which a resolver does not take. */
function refuseRules(options: unknown): void {
  const key = RANGE_KEYS.find((name) => name in Object(options))
  if (key === undefined) return
  throw new ClientIpError('UNKNOWN_OPTION', key, 'there is no such option.', INSTEAD_OF_FILTER)
}

/** Ignoring one of these would leave its user believing in a protection that is not there. */
function refusePluginOnlyOptions({
  filter,
  geo,
  proxies,
  proxyProtocol,
  onUnresolved,
  rewriteHeaders,
  ranges = {},
}: Options): void {
  const refuse = (option: string, fix: string): never => {
    throw new ClientIpError('INVALID_OPTION', option, 'only the Fastify plugin can do this.', fix)
  }
  if (filter !== undefined) refuse('filter', INSTEAD_OF_FILTER)
  if (geo !== undefined) refuse('geo', 'Give it to openRanges, whose "check" judges countries.')
  if (proxyProtocol !== undefined) {
    refuse(
      'proxyProtocol',
      adviceText('resolver-proxy-protocol', 'Have the proxy send a header instead.'),
    )
  }
  if (containersIn(proxies).length > 0) {
    refuse(
      'proxies',
      adviceText(
        'resolver-container',
        'Give the container a fixed address, and name that in "trust".',
      ),
    )
  }
  if (rewriteHeaders === true) refuse('rewriteHeaders', 'Set the headers from info(request).')
  if (onUnresolved === 'reject') {
    refuse('onUnresolved', 'Answer 400 yourself when ip(request) is null.')
  }
  for (const [name, definition] of Object.entries(ranges)) {
    if (isSource(definition)) {
      refuse(
        `ranges.${name}`,
        'For rules, give the list to openRanges. For "trust", load it yourself.',
      )
    }
  }
}

/**
 * The plugin's resolver, for use outside Fastify. It takes the plugin's options, and throws a coded
 * error for a wrong one. It also throws for those that only the plugin can honour: `filter`, `geo`,
 * `proxyProtocol`, `rewriteHeaders`, `onUnresolved: 'reject'`, `container:` proxies and lists with
 * a source.
 * @example
 * const resolver = createResolver({ proxies: ['same-host'] })
 * http.createServer((request, response) => response.end(resolver.ip(request)))
 */
export function createResolver(given: PluginOptions = {}): ClientIpResolver {
  const options: unknown = given
  refuseRules(options)
  validate(optionsSchema, options)
  refusePluginOnlyOptions(options)
  const policy = compilePolicy(options, new RangeRegistry(options))
  // Neither method returns an Address, so every call can reuse these two. That saves a tenth of the
  // time.
  const peer = new Address()
  const client = new Address()
  function resolutionOf({ socket }: RequestLike, readable: NodeRequest | null): Resolution {
    const connection = describeConnection(socket ?? {}, null, peer)
    if (readable !== null) return resolve(policy, connection, readable, client)
    // Headers that cannot be read may name a client, so the peer is no answer.
    return asUnresolved(resolve(policy, connection, WITHOUT_HEADERS), 'header-missing')
  }
  return {
    ip: (request) => resolutionOf(request, asNodeRequest(request)).ip,
    info: (request) => {
      const readable = asNodeRequest(request)
      return infoOf(policy, resolutionOf(request, readable), headersOf(readable ?? WITHOUT_HEADERS))
    },
  }
}
