import type { Static, TLiteral, TSchema, TUnion, TUnsafe } from '@sinclair/typebox'
// TypeBox's own `Type` object would bring every one of its builders into the bundle.
import * as Type from '@sinclair/typebox'
import { FEED_NAMES } from './feeds'
import {
  CONTAINER_PREFIX,
  type ContainerName,
  MAX_ITEMS,
  PRESET_NAMES,
  type PresetName,
} from './presets'
import type { RedisClient } from './types'

// A `description` completes the sentence "expected …" in error messages. types.ts explains each
// field.

const closed = { additionalProperties: false, description: 'an object' } as const
// Node fires longer timers at once.
export const MAX_TIMER_MS = 2 ** 31 - 1

function oneOf<const Value extends string | number>(values: readonly Value[]): TUnsafe<Value> {
  const literals: TUnion<TLiteral[]> = Type.Union(
    values.map((value): TLiteral => Type.Literal(value)),
    { description: `one of ${values.map((value) => JSON.stringify(value)).join(', ')}` },
  )
  return Type.Unsafe<Value>(literals)
}

/** Typed as read-only, so that `as const` options compile. */
function arrayOf<Item extends TSchema>(
  item: Item,
  description: string,
  minItems = 0,
): TUnsafe<ReadonlyArray<Static<Item>>> {
  return Type.Unsafe<ReadonlyArray<Static<Item>>>(Type.Array(item, { minItems, description }))
}

export const flagSchema = Type.Boolean({ description: 'true or false' })
// JSON Schema has no functions, and the exported schema must stay valid as one. `validateCallback`
// checks these.
const callback = Type.Unsafe<(...values: unknown[]) => never>(Type.Unknown())
const filePath = Type.String({ minLength: 1, description: 'a file path' })
const url = Type.String({ minLength: 1, description: 'a URL, as a string' })
const milliseconds = Type.Integer({
  minimum: 1,
  maximum: MAX_TIMER_MS,
  description: `a whole number of milliseconds, from 1 to ${MAX_TIMER_MS}`,
})
const routePath = Type.String({
  pattern: '^/[^\\s?#]*$',
  description: 'a path that starts with "/"',
})
const headerName = Type.String({
  pattern: "^[!#$%&'*+.^_`|~0-9A-Za-z-]+$",
  description: 'a header name',
})
const credential = Type.String({
  pattern: '^[!-~](?:[ -~]*[!-~])?$',
  description: 'a non-empty string of visible ASCII characters',
})

const rangeText = Type.String({ description: 'a string of addresses, CIDR blocks or names' })
export const rangesSchema = Type.Union([rangeText, arrayOf(rangeText, 'an array of strings')], {
  description: 'addresses, CIDR blocks or names such as "loopback", in a string or an array',
})

const secret = Type.Object(
  {
    header: headerName,
    value: Type.Union([credential, arrayOf(credential, 'at least one value', 1)], {
      description: 'a string, or an array of strings',
    }),
  },
  { ...closed, description: '{ header, value }' },
)

const entryFields = {
  trust: Type.Optional(rangesSchema),
  hops: Type.Optional(
    Type.Integer({
      minimum: 1,
      maximum: MAX_ITEMS,
      description: `a whole number from 1 to ${MAX_ITEMS}`,
    }),
  ),
  required: Type.Optional(flagSchema),
  secret: Type.Optional(secret),
}

// The name has a letter, since the resolver would take digits alone for an address.
const containerName = Type.String({
  pattern: `^${CONTAINER_PREFIX}(?!0[xX])(?=.*[A-Za-z])\\w[\\w.-]*$`,
})
const presets = oneOf(PRESET_NAMES)
const presetName = Type.Unsafe<PresetName | ContainerName>(
  Type.Union([...presets.anyOf, containerName], {
    description: `${presets.description}, or "${CONTAINER_PREFIX}<name>"`,
  }),
)

const proxyEntry = Type.Object(
  {
    ...entryFields,
    header: Type.Optional(headerName),
    edge: Type.Optional(flagSchema),
    preset: Type.Optional(presetName),
  },
  closed,
)

/** The keys of rules that hold ranges. */
export const RANGE_KEYS = ['allow', 'deny', 'except'] as const

export const rulesSchema = Type.Object(
  {
    allow: Type.Optional(rangesSchema),
    deny: Type.Optional(rangesSchema),
    except: Type.Optional(rangesSchema),
    status: Type.Optional(oneOf([404, 403])),
    reportOnly: Type.Optional(flagSchema),
    enabled: Type.Optional(flagSchema),
    onRefused: Type.Optional(callback),
  },
  { ...closed, description: 'rules such as { allow: "10.0.0.0/8" }' },
)

const source = Type.Object(
  {
    file: Type.Optional(filePath),
    url: Type.Optional(
      Type.Union([url, arrayOf(url, 'at least one URL', 1)], {
        description: 'a URL, as a string, or an array of them',
      }),
    ),
    hostname: Type.Optional(Type.String({ pattern: '^[\\w.-]+$', description: 'a host name' })),
    refresh: Type.Optional(milliseconds),
    feed: Type.Optional(oneOf(FEED_NAMES)),
    select: Type.Optional(
      Type.String({ minLength: 1, description: 'the name of a part of the feed' }),
    ),
    load: Type.Optional(callback),
    // A client has no JSON form, and is checked when its list starts.
    redis: Type.Optional(Type.Unsafe<RedisClient | string>(Type.Unknown())),
    key: Type.Optional(
      Type.String({ pattern: '^[^{}]+$', description: 'a name for Redis, without braces' }),
    ),
    parse: Type.Optional(callback),
    format: Type.Optional(oneOf(['first-last', 'list', 'scan'])),
    column: Type.Optional(
      Type.Union(
        [
          Type.String({ minLength: 1, description: 'a title' }),
          Type.Number({ minimum: 1, multipleOf: 1, description: 'a whole number from 1' }),
        ],
        {
          description: 'a title, or a number from 1',
        },
      ),
    ),
    cache: Type.Optional(filePath),
    allowEmpty: Type.Optional(flagSchema),
    optional: Type.Optional(flagSchema),
    timeout: Type.Optional(milliseconds),
    headers: Type.Optional(
      Type.Record(headerName, credential, {
        additionalProperties: false,
        description: 'an object of header names and values',
      }),
    ),
  },
  closed,
)

/**
 * The plugin's options as a TypeBox (JSON) schema, for checking a configuration file. It checks
 * shapes only: ranges, callbacks and conflicts between options are checked at start-up.
 * @example const isValid = new Ajv().validate(optionsSchema, JSON.parse(text))
 */
export const optionsSchema = Type.Object(
  {
    ...entryFields,
    header: Type.Optional(
      Type.Union([headerName, arrayOf(headerName, 'at least one header name', 1)], {
        description: 'a header name, or an array of them',
      }),
    ),
    proxies: Type.Optional(
      arrayOf(
        Type.Union([presetName, proxyEntry], {
          description: 'a preset name, or an entry such as { trust: "loopback" }',
        }),
        'an array of presets and proxy entries',
      ),
    ),
    pick: Type.Optional(
      oneOf(['rightmost-untrusted', 'rightmost-public', 'leftmost-public', 'leftmost']),
    ),
    onUnresolved: Type.Optional(oneOf(['null', 'peer', 'reject'])),
    internal: Type.Optional(rangesSchema),
    filter: Type.Optional(rulesSchema),
    otherListeners: Type.Optional(oneOf(['filter', 'ignore'])),
    onRefused: Type.Optional(callback),
    ranges: Type.Optional(
      Type.Record(
        Type.String(),
        Type.Union([...rangesSchema.anyOf, source], {
          description: 'ranges, or a source such as { file: "list.txt" }',
        }),
        { description: 'an object of named lists' },
      ),
    ),
    geo: Type.Optional(
      Type.Object(
        {
          file: Type.Union([filePath, arrayOf(filePath, 'at least one file path', 1)], {
            description: 'the path of an .mmdb file, or an array of them',
          }),
          refresh: Type.Optional(milliseconds),
        },
        { ...closed, description: '{ file, refresh }' },
      ),
    ),
    ipv6Subnet: Type.Optional(
      Type.Integer({ minimum: 32, maximum: 128, description: 'a prefix length from 32 to 128' }),
    ),
    anonymizeLogs: Type.Optional(flagSchema),
    scoped: Type.Optional(flagSchema),
    override: Type.Optional(
      Type.Union(
        [
          flagSchema,
          arrayOf(oneOf(['ip', 'ips', 'protocol', 'host']), 'an array of property names'),
        ],
        {
          description: 'true, false, or an array such as ["ip", "host"]',
        },
      ),
    ),
    rewriteHeaders: Type.Optional(flagSchema),
    echo: Type.Optional(
      Type.Union(
        [
          flagSchema,
          Type.Object(
            {
              path: Type.Optional(routePath),
              config: Type.Optional(
                Type.Record(Type.String(), Type.Unknown(), {
                  description: 'a route config object',
                }),
              ),
            },
            closed,
          ),
        ],
        { description: 'false, or { path, config }' },
      ),
    ),
    explain: Type.Optional(
      Type.Union(
        [
          flagSchema,
          Type.Object(
            {
              path: Type.Optional(routePath),
              token: Type.Optional(credential),
              // It has no JSON form, and is checked when the route is added.
              audit: Type.Optional(Type.Unsafe<never>(Type.Unknown())),
            },
            closed,
          ),
        ],
        { description: 'true, false, or { path, token }' },
      ),
    ),
    proxyProtocol: Type.Optional(
      Type.Object(
        {
          trust: rangesSchema,
          others: Type.Optional(oneOf(['drop', 'direct'])),
          timeout: Type.Optional(milliseconds),
        },
        { ...closed, description: '{ trust, others, timeout }' },
      ),
    ),
    // Fastify's own options of `register`.
    prefix: Type.Optional(Type.String({ description: 'a path prefix' })),
    logLevel: Type.Optional(Type.String({ description: 'a log level' })),
    logSerializers: Type.Optional(Type.Object({}, { description: 'an object of serializers' })),
  },
  closed,
)

const { ranges, internal, geo } = optionsSchema.properties
export const openRangesSchema = Type.Object(
  {
    ranges,
    internal,
    geo,
    logger: Type.Optional(Type.Unknown()),
    base: Type.Optional(Type.Unknown()),
  },
  closed,
)

// The options once they are validated.
export type Options = Static<typeof optionsSchema>
export type ValidOpenRanges = Static<typeof openRangesSchema>
export type ValidRules = Static<typeof rulesSchema>
export type ProxyEntryOptions = Static<typeof proxyEntry>
export type RangeSource = Static<typeof source>
