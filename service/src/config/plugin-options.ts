import type { ClientIpError, FastifyClientIpOptions, ProxyEntry } from 'fastify-client-ip'
import { type Config, ConfigError, splitList } from './config'

const DEFAULT_HEADERS = ['x-real-ip', 'x-forwarded-for']
const GEO_REFRESH_MS = 3_600_000

/** Which variable each of the plugin's options comes from. The first match counts. */
const VARIABLES: Array<[option: RegExp, variable: keyof Config]> = [
  [/^compile\.allow/, 'ALLOW'],
  [/^compile\.deny/, 'DENY'],
  [/^geo/, 'GEO_FILES'],
  [/^explain/, 'EXPLAIN_TOKEN'],
  [/^ipGuard/, 'METRICS_ALLOW'],
  [/secret\.header/, 'SECRET_HEADER'],
  [/secret/, 'SECRET'],
  [/trust/, 'TRUSTED_PROXIES'],
  [/header/, 'HEADER'],
  [/^pick/, 'PICK'],
  [/^proxies/, 'PRESETS'],
]

/**
 * Hints by error code. They replace the plugin's hints, which name options that the service lacks.
 */
const HINTS = new Map<ClientIpError['code'] | undefined, string>([
  ['FST_CLIENT_IP_INVALID_RANGE', 'Host names and URLs are not looked up.'],
  ['FST_CLIENT_IP_MISSING_DATABASE', 'Name an .mmdb file that can in ECHOIP_GEO_FILES.'],
  ['FST_CLIENT_IP_EMPTY_ALLOW', 'Name some ranges. To admit everyone, unset the variable.'],
  [
    'FST_CLIENT_IP_TRUSTS_EVERYONE',
    'List only your proxies, or set ECHOIP_HOPS if nothing else can reach this server.',
  ],
])

/** The plugin's advice on presets shows its `proxies` option. This shows the variables instead. */
function respell(advice: string): string {
  return advice
    .replace(/proxies: \["([^"]+)"\]/g, 'ECHOIP_PRESETS=$1')
    .replace(
      /write proxyProtocol: \{.*\}/,
      'set ECHOIP_PROXY_PROTOCOL=true, with its addresses in ECHOIP_TRUSTED_PROXIES',
    )
    .replace(/Ranges go in an entry: .*\}\]\./, 'Ranges go in ECHOIP_TRUSTED_PROXIES.')
}

/**
 * Restates an error of the plugin in terms of the variable at fault. Other errors pass unchanged.
 */
export function blameVariable(error: unknown): unknown {
  const { code, option = '', problem, hint } = Object(error) as Partial<ClientIpError>
  const variable = VARIABLES.find(([pattern]) => pattern.test(option))?.[1]
  if (variable === undefined) return error
  const serviceHint = hint ? HINTS.get(code) : undefined
  return new ConfigError(variable, respell(`${problem} ${serviceHint ?? ''}`.trim()))
}

function refuseAny(config: Config, names: Array<keyof Config>, problem: string): void {
  const name = names.find((candidate) => config[candidate] !== undefined)
  if (name !== undefined) throw new ConfigError(name, problem)
}

function proxyOptions(config: Config, trust: string[]): FastifyClientIpOptions {
  const headers = splitList(config.HEADER)
  const presets = splitList(config.PRESETS)
  const secret =
    config.SECRET_HEADER === undefined
      ? undefined
      : { header: config.SECRET_HEADER, value: splitList(config.SECRET) }
  // A PROXY sender passes the client's headers on untouched, so they count only when asked for.
  const readsHeader = trust.length > 0 && (!config.PROXY_PROTOCOL || headers.length > 0)
  if (!readsHeader) {
    const needed = trust.length === 0 ? 'ECHOIP_TRUSTED_PROXIES' : 'ECHOIP_HEADER'
    const unused: Array<keyof Config> = ['HEADER', 'HOPS', 'PICK']
    if (presets.length === 0) unused.push('SECRET')
    refuseAny(config, unused, `it has no effect without ${needed}.`)
  }
  if (presets.length === 0) {
    if (!readsHeader) return {}
    // Hops are counted in a list of addresses, and x-real-ip holds only one.
    const defaultHeaders = config.HOPS === undefined ? DEFAULT_HEADERS : undefined
    const header = headers.length > 0 ? headers : defaultHeaders
    return { trust, header, hops: config.HOPS, pick: config.PICK, secret }
  }

  refuseAny(config, ['PICK'], 'it cannot be combined with ECHOIP_PRESETS.')
  if (headers.length > 1) {
    throw new ConfigError('HEADER', 'with ECHOIP_PRESETS it takes one header only.')
  }
  const proxies: ProxyEntry[] = presets.map((preset, index) => ({
    preset,
    secret: index === 0 ? secret : undefined,
  }))
  if (readsHeader) proxies.push({ trust, header: headers[0], hops: config.HOPS })
  return { proxies }
}

/** Only commas separate the files, since a path may have spaces. */
export function geoOptions({ GEO_FILES }: Config): FastifyClientIpOptions['geo'] {
  if (GEO_FILES === undefined) return undefined
  return { file: GEO_FILES.split(',').map((path) => path.trim()), refresh: GEO_REFRESH_MS }
}

export function pluginOptions(
  config: Config,
): Omit<FastifyClientIpOptions, 'explain'> & { explain?: { path: string; token: string } } {
  const trust = splitList(config.TRUSTED_PROXIES)
  // Whoever may open the socket file is the proxy: the file's mode is the access control.
  if (config.SOCKET !== undefined) trust.push('unix')
  if (config.PROXY_PROTOCOL && trust.length === 0) {
    throw new ConfigError(
      'PROXY_PROTOCOL',
      'it needs ECHOIP_TRUSTED_PROXIES, to say who may send a PROXY header.',
    )
  }
  const { PATH_PREFIX = '', EXPLAIN_TOKEN: token } = config
  return {
    ...proxyOptions(config, trust),
    proxyProtocol: config.PROXY_PROTOCOL ? { trust, timeout: config.HEADER_TIMEOUT_MS } : undefined,
    geo: geoOptions(config),
    echo: { path: `${PATH_PREFIX}/ip` },
    explain: token === undefined ? undefined : { path: `${PATH_PREFIX}/ip/explain`, token },
    override: true,
  }
}
