// The options as users write them. They are named, so that a type error stays short, and every
// field takes `undefined`, so that values from `process.env` compile. schema.ts decides what is
// valid.
import type { FeedName } from './feeds'
import type { PresetName } from './presets'

/**
 * An editor offers the choices, and any string compiles, since TypeScript sees only `string` in a
 * variable or an untyped object. Start-up refuses a wrong one. A plain `| string` would swallow the
 * choices.
 */
type Suggested<Choice extends string> = Choice | (string & {})

/** Unlike `404 | 403`, an enum takes the `number` of an untyped object, and still refuses `401`. */
declare enum RefusalStatus {
  NotFound = 404,
  Forbidden = 403,
}

type RangeText = Suggested<
  'internal' | 'loopback' | 'private' | 'linklocal' | 'uniquelocal' | 'cgnat' | 'unix' | 'any'
>

/**
 * Addresses, CIDR blocks, `first-last` intervals and names. Commas or white space separate the
 * items in a string.
 * @example const office: Ranges = ['loopback', '198.51.100.0/24']
 */
export type Ranges = RangeText | readonly RangeText[]
/**
 * An unset variable compiles here, and is then an error at start-up wherever it would be unsafe.
 */
export type RangesOrUnset = RangeText | ReadonlyArray<RangeText | undefined> | undefined
/** A function whose parameters only the framework's adapter knows. */
export type Callback = (...values: never[]) => unknown

export interface SecretOptions {
  header: string | undefined
  /** An array allows rotation. */
  value: string | ReadonlyArray<string | undefined> | undefined
}

interface ProxyFields {
  /** The ranges that the proxy connects from. */
  trust?: RangesOrUnset
  /** Take the nth item from the right, instead of skipping trusted addresses. */
  hops?: number | undefined
  /** A request from the proxy without the header is unresolved. */
  required?: boolean | undefined
  /** Believe the proxy only if it sends this header with this value. */
  secret?: SecretOptions | undefined
}

/**
 * One proxy in the `proxies` option. It needs `trust` or a `preset`.
 * @example const nginx: ProxyEntry = { trust: '10.0.0.5', header: 'x-real-ip' }
 */
export interface ProxyEntry extends ProxyFields {
  /** Where the proxy writes the address that it saw. Default: `x-forwarded-for`. */
  header?: string | undefined
  /** What this proxy names is the client; the walk ends here. */
  edge?: boolean | undefined
  /** Start from a preset and replace some of its fields. */
  preset?: Suggested<PresetName> | undefined
}

/**
 * Which addresses to admit: the argument of `request.clientIpAllowed`.
 * @example const rules: AddressRules = { allow: '10.0.0.0/8', deny: '10.9.0.0/16' }
 */
export interface AddressRules {
  /**
   * Admit only these ranges. With the `geo` option, rules also take items such as `country:DE` and
   * `asn:13335`. An empty or `null` `allow` admits nobody, and in fixed rules it stops start-up.
   */
  allow?: RangesOrUnset | null
  /** Refuse these ranges, even if `allow` holds them. */
  deny?: RangesOrUnset
  /** These ranges are exempt from `deny`. They must still pass `allow`. */
  except?: RangesOrUnset
}

export interface GuardOptions<OnRefused = Callback> extends AddressRules {
  /** Default: 404. */
  status?: 404 | 403 | RefusalStatus | undefined
  /** Log what would be refused, and admit it. */
  reportOnly?: boolean | undefined
  enabled?: boolean | undefined
  /** Replaces the option of this name, for this guard. */
  onRefused?: OnRefused | undefined
}

/** Enough to recognize ioredis's `Redis` and `Cluster`, without importing that package. */
export interface RedisClient {
  duplicate(): unknown
  defineCommand(...values: never[]): unknown
}

/**
 * Where a named list in the `ranges` option is loaded from.
 * @example const blocked: RangeSource = { file: 'blocked.txt', refresh: 60_000 }
 */
export interface SourceOptions {
  file?: string | undefined
  /** With several URLs, the list is their union. With `feed`, this replaces the feed's own URL. */
  url?: string | readonly string[] | undefined
  hostname?: string | undefined
  /** A publisher whose address and format are known. */
  feed?: Suggested<FeedName> | undefined
  /** Which part of the feed: an AWS service, or an Azure service tag. */
  select?: string | undefined
  /** Gives the ranges, one in each string. It is first called while the plugin registers. */
  load?: (() => PromiseLike<readonly string[]> | readonly string[]) | undefined
  /**
   * Processes share the list through this Redis: the application's ioredis client, which is never
   * closed, or a `redis://` or `rediss://` URL, which needs the package ioredis.
   */
  redis?: RedisClient | string | undefined
  /** The list's name in Redis. The default is `fastify-client-ip:<name>`, in lower case. */
  key?: string | undefined
  /** Milliseconds between reloads. */
  refresh?: number | undefined
  /** Reads any other format. */
  parse?: ((text: string) => readonly string[]) | undefined
  /**
   * - `'first-last'`: the first two columns of a row are one range.
   * - `'list'`: every address is an item.
   * - `'scan'`: every range outside comments, whatever words stand round it. Only with `file`.
   */
  format?: Suggested<'first-last' | 'list' | 'scan'> | undefined
  /** The title, or the number from 1, of the column that holds the ranges. */
  column?: string | number | undefined
  /** A file that keeps the last good list. */
  cache?: string | undefined
  /**
   * Lets a download from `url` be empty (`[]`, only comments, or no bytes), or the result of
   * `load`. The list then matches nobody. Otherwise the load fails, and the last good list stays.
   */
  allowEmpty?: boolean | undefined
  /** Start with an empty list if the first load fails, and keep trying. */
  optional?: boolean | undefined
  /** Milliseconds for a download, a look-up or a call of `load`. */
  timeout?: number | undefined
  /** Sent with a download. The values are never logged. */
  headers?: Record<string, string | undefined> | undefined
}

export interface GeoOptions {
  /** The path of an `.mmdb` database, or several. */
  file: string | ReadonlyArray<string | undefined> | undefined
  /** Milliseconds between reloads. */
  refresh?: number | undefined
}

export interface EchoOptions {
  path?: string | undefined
  config?: Record<string, unknown> | undefined
}

export interface ExplainOptions<Audit = unknown> {
  path?: string | undefined
  token?: string | undefined
  /** Shown in place of `app.ipAudit`, for an application that applies rules of its own. */
  audit?: Audit | undefined
}

export interface ProxyProtocolOptions {
  /** Who may send a PROXY header. They must send one. */
  trust: RangesOrUnset
  others?: Suggested<'drop' | 'direct'> | undefined
  timeout?: number | undefined
}

export type Overridable = 'ip' | 'ips' | 'protocol' | 'host'

export interface PluginOptions<OnRefused = Callback, Audit = unknown> extends ProxyFields {
  /** Where the proxy writes the address that it saw. Default: `x-forwarded-for`. */
  header?: string | readonly string[] | undefined
  /**
   * Proxy entries and presets, in the order in which a request passes them.
   * @example ['cloudflare', 'same-host']
   * @example ['container:nginx']
   */
  proxies?: ReadonlyArray<Suggested<PresetName> | ProxyEntry> | undefined
  /** Anything but the default gives an answer that a client can influence. */
  pick?:
    | Suggested<'rightmost-untrusted' | 'rightmost-public' | 'leftmost-public' | 'leftmost'>
    | undefined
  /** What to do when the client cannot be known. Default: `clientIp` is `null`. */
  onUnresolved?: Suggested<'null' | 'peer' | 'reject'> | undefined
  /** The ranges that internal-only routes admit. Default: loopback, private and link-local. */
  internal?: RangesOrUnset
  /** Guard rules for every route, 404s included. */
  filter?: GuardOptions<OnRefused> | undefined
  /** Sees every refusal. It may send its own answer, or throw. It cannot admit. */
  onRefused?: OnRefused | undefined
  /**
   * Named lists, usable wherever ranges are.
   * @example { office: '198.51.100.0/24', blocked: { file: 'blocked.txt', refresh: 60_000 } }
   */
  ranges?: Record<string, RangesOrUnset | SourceOptions> | undefined
  /**
   * Databases for `country:` and `asn:` items, and for `request.clientIpGeo`. It needs the package
   * mmdb-lib.
   */
  geo?: GeoOptions | undefined
  /** The IPv6 prefix length of `clientIpKey`, from 32 to 128. Default: 64. */
  ipv6Subnet?: number | undefined
  /** The plugin's own log lines show an address's /24 or /48 only. */
  anonymizeLogs?: boolean | undefined
  /**
   * Whether `filter` also guards the server's other listeners, such as socket.io. Default: it does
   * not, and the plugin warns if there is one.
   */
  otherListeners?: Suggested<'filter' | 'ignore'> | undefined
  /** This registration is meant to cover only its own context. */
  scoped?: boolean | undefined
  /**
   * Make Fastify's own request properties follow this plugin. `true` means `ip`, `ips` and
   * `protocol`.
   */
  override?: boolean | ReadonlyArray<Suggested<Overridable>> | undefined
  /**
   * For libraries that read headers themselves: put the verified client alone in X-Forwarded-For
   * and X-Real-IP, and remove every other header that names a client.
   */
  rewriteHeaders?: boolean | undefined
  /** The route that answers with the client's address. Default: `{ path: '/ip' }`. */
  echo?: boolean | EchoOptions | undefined
  /**
   * The route that shows how a request was resolved. It is internal-only, unless the request has
   * the token.
   */
  explain?: boolean | ExplainOptions<Audit> | undefined
  /** Expect a PROXY protocol header, v1 or v2, from the senders in `trust`. */
  proxyProtocol?: ProxyProtocolOptions | undefined
}
