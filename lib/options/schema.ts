import { type Static, type TLiteral, type TSchema, type TUnion, type TUnsafe, Type } from '@sinclair/typebox'
import { PRESET_NAMES } from '../resolve/presets'
import { MAX_ITEMS } from '../resolve/types'

// A `description` completes the sentence "expected …" in error messages.

const closed = { additionalProperties: false, description: 'an object' } as const
// Node fires longer timers at once.
const MAX_TIMER_MS = 2 ** 31 - 1

function oneOf<const Value extends string | number> (values: readonly Value[]): TUnsafe<Value> {
  const literals: TUnion<TLiteral[]> = Type.Union(
    values.map((value): TLiteral => Type.Literal(value)),
    { description: `one of ${values.map((value) => JSON.stringify(value)).join(', ')}` },
  )
  return Type.Unsafe<Value>(literals)
}

/** Typed as read-only, so that `as const` options compile. */
function arrayOf<Item extends TSchema> (item: Item, description: string, minItems = 0): TUnsafe<ReadonlyArray<Static<Item>>> {
  return Type.Unsafe<ReadonlyArray<Static<Item>>>(Type.Array(item, { minItems, description }))
}

const flag = Type.Boolean({ description: 'true or false' })
const milliseconds = Type.Integer({ minimum: 1, maximum: MAX_TIMER_MS, description: `a whole number of milliseconds, from 1 to ${MAX_TIMER_MS}` })
const routePath = Type.String({ pattern: '^/[^\\s?#]*$', description: 'a path that starts with "/"' })
const headerName = Type.String({ pattern: '^[!#$%&\'*+.^_`|~0-9A-Za-z-]+$', description: 'a header name' })
const credential = Type.String({ pattern: '^[!-~](?:[ -~]*[!-~])?$', description: 'a non-empty string of visible ASCII characters' })

const rangeText = Type.String({ description: 'a string of addresses, CIDR blocks or names' })
export const rangesSchema = Type.Union([rangeText, arrayOf(rangeText, 'an array of strings')], {
  description: 'addresses, CIDR blocks or names such as "loopback", in a string or an array',
})

const secret = Type.Object({
  header: headerName,
  value: Type.Union([credential, arrayOf(credential, 'at least one value', 1)], { description: 'a string, or an array of strings' }),
}, { ...closed, description: '{ header, value }' })

const entryFields = {
  /** The ranges that the proxy connects from. */
  trust: Type.Optional(rangesSchema),
  /** Take the nth item from the right, instead of skipping trusted addresses. */
  hops: Type.Optional(Type.Integer({ minimum: 1, maximum: MAX_ITEMS, description: `a whole number from 1 to ${MAX_ITEMS}` })),
  /** A request from the proxy without the header is unresolved. */
  required: Type.Optional(flag),
  /** Believe the proxy only if it sends this header with this value. */
  secret: Type.Optional(secret),
}

const presetName = oneOf(PRESET_NAMES)

const proxyEntry = Type.Object({
  ...entryFields,
  /** Where the proxy writes the address that it saw. Default: `x-forwarded-for`. */
  header: Type.Optional(headerName),
  /** What this proxy names is the client; the walk ends here. */
  edge: Type.Optional(flag),
  /** Start from a preset and replace some of its fields. */
  preset: Type.Optional(presetName),
}, closed)

export const rulesSchema = Type.Object({
  /** Admit only these ranges. */
  allow: Type.Optional(rangesSchema),
  /** Refuse these ranges, even if `allow` holds them. */
  deny: Type.Optional(rangesSchema),
  /** Default: 404, through the application's not-found handler. */
  status: Type.Optional(oneOf([404, 403])),
  /** Log what would be refused, and admit it. */
  reportOnly: Type.Optional(flag),
  enabled: Type.Optional(flag),
}, { ...closed, description: 'rules such as { allow: "10.0.0.0/8" }' })

const source = Type.Object({
  file: Type.Optional(Type.String({ minLength: 1, description: 'a file path' })),
  url: Type.Optional(Type.String({ minLength: 1, description: 'a URL, as a string' })),
  hostname: Type.Optional(Type.String({ pattern: '^[\\w.-]+$', description: 'a host name' })),
  /** Milliseconds between reloads. */
  refresh: Type.Optional(milliseconds),
}, closed)

export const OVERRIDABLE = ['ip', 'ips', 'protocol', 'host'] as const

/** The plugin's options as a TypeBox (JSON) schema. */
export const optionsSchema = Type.Object({
  ...entryFields,
  /** Where the proxy writes the address that it saw. Default: `x-forwarded-for`. */
  header: Type.Optional(Type.Union([headerName, arrayOf(headerName, 'at least one header name', 1)], {
    description: 'a header name, or an array of them',
  })),
  /**
   * Proxy entries and presets, in the order in which a request passes them.
   * @example ['cloudflare', { trust: 'loopback' }]
   */
  proxies: Type.Optional(arrayOf(
    Type.Union([presetName, proxyEntry], { description: 'a preset name, or an entry such as { trust: "loopback" }' }),
    'an array of presets and proxy entries',
  )),
  /** Anything but the default gives an answer that a client can influence. */
  pick: Type.Optional(oneOf(['rightmost-untrusted', 'rightmost-public', 'leftmost-public', 'leftmost'])),
  /** What to do when the client cannot be known. Default: `clientIp` is `null`. */
  onUnresolved: Type.Optional(oneOf(['null', 'peer', 'reject'])),
  /** The ranges that internal-only routes admit. Default: loopback, private and link-local. */
  internal: Type.Optional(rangesSchema),
  /** Guard rules for every route, 404s included. */
  filter: Type.Optional(rulesSchema),
  /**
   * Named lists, usable wherever ranges are.
   * @example { office: '198.51.100.0/24', blocked: { file: 'blocked.txt', refresh: 60_000 } }
   */
  ranges: Type.Optional(Type.Record(
    Type.String(),
    Type.Union([...rangesSchema.anyOf, source], { description: 'ranges, or a source such as { file: "list.txt" }' }),
    { description: 'an object of named lists' },
  )),
  /** Make Fastify's own request properties follow this plugin. `true` means `ip`, `ips` and `protocol`. */
  override: Type.Optional(Type.Union([flag, arrayOf(oneOf(OVERRIDABLE), 'an array of property names')], {
    description: 'true, false, or an array such as ["ip", "host"]',
  })),
  /** The route that answers with the client's address. Default: `{ path: '/ip' }`. */
  echo: Type.Optional(Type.Union([flag, Type.Object({
    path: Type.Optional(routePath),
    config: Type.Optional(Type.Record(Type.String(), Type.Unknown(), { description: 'a route config object' })),
  }, closed)], { description: 'false, or { path, config }' })),
  /** The route that shows how a request was resolved. It is internal-only, unless the request has the token. */
  explain: Type.Optional(Type.Union([flag, Type.Object({
    path: Type.Optional(routePath),
    token: Type.Optional(credential),
  }, closed)], { description: 'true, false, or { path, token }' })),
  /** Expect a PROXY protocol header, v1 or v2, from the senders in `trust`. */
  proxyProtocol: Type.Optional(Type.Object({
    trust: rangesSchema,
    others: Type.Optional(oneOf(['drop', 'direct'])),
    timeout: Type.Optional(milliseconds),
  }, { ...closed, description: '{ trust, others, timeout }' })),
}, closed)

export type Options = Static<typeof optionsSchema>
export type Ranges = Static<typeof rangesSchema>
// Fastify infers the type of a route's config, so unknown keys compile there. A missing key does not.
export type GuardRules = Static<typeof rulesSchema> & ({ allow: Ranges | undefined } | { deny: Ranges | undefined } | { enabled: boolean })
export type ProxyEntryOptions = Static<typeof proxyEntry>
export type SecretOptions = Static<typeof secret>
export type RangeSource = Static<typeof source>
