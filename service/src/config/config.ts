import { readFileSync } from 'node:fs'
import type { Static, TInteger, TOptional, TSchema, TString } from '@sinclair/typebox'
// The build inlines the parts of TypeBox that are used.
import * as Type from '@sinclair/typebox'
import { Errors } from '@sinclair/typebox/errors'

export const PREFIX = 'ECHOIP_'
const CONFIDENTIAL = ['SECRET', 'EXPLAIN_TOKEN', 'REDIS_URL', 'GATEWAY_TARGET']
const READABLE_FROM_FILE = ['SECRET', 'EXPLAIN_TOKEN', 'REDIS_URL'] as const
const DAY_MS = 86_400_000

/**
 * A mistake that the operator can mend. The message is one line, and starts with the variable's
 * name.
 */
export class ConfigError extends Error {
  constructor(variable: keyof Config, problem: string) {
    super(`${PREFIX}${variable}: ${problem}`)
  }
}

function integer(minimum: number, maximum: number, fallback?: number): TInteger {
  return Type.Integer({
    minimum,
    maximum,
    default: fallback,
    description: `a whole number from ${minimum} to ${maximum}`,
  })
}

function matching(pattern: RegExp, description: string): TOptional<TString> {
  return Type.Optional(Type.String({ pattern: pattern.source, description }))
}

const flag = Type.Boolean({ default: false, description: 'true or false' })
// These are validated where they are used, mostly by the plugin, which gives better messages.
const text = Type.Optional(Type.String())

const schema = Type.Object({
  HOST: Type.String({ default: '0.0.0.0' }),
  PORT: integer(0, 65535, 8080),
  REUSE_PORT: flag,
  SOCKET: text,
  SOCKET_MODE: matching(/^0?[0-7]{3}$/, 'an octal mode, such as 660'),
  TLS_CERT: text,
  TLS_KEY: text,

  TRUSTED_PROXIES: text,
  HEADER: text,
  HOPS: Type.Optional(integer(1, 64)),
  PICK: text,
  PRESETS: text,
  SECRET_HEADER: text,
  SECRET: text,
  SECRET_FILE: text,
  PROXY_PROTOCOL: flag,

  ALLOW: text,
  DENY: text,
  ALLOW_FILE: text,
  DENY_FILE: text,
  CONFIG: text,
  GEO_FILES: text,
  EXPLAIN_TOKEN: text,
  EXPLAIN_TOKEN_FILE: text,
  MAX_CONNS: integer(0, 10_000_000, 10_000),
  RATE_LIMIT: integer(0, 1_000_000_000, 60),
  REDIS_URL: matching(
    /^rediss?:\/\/[^\s/?#]+(?:\/\d*)?(?:\?\S*)?$/,
    'a redis:// or rediss:// URL of one server, with at most a database number as its path',
  ),
  REDIS_URL_FILE: text,

  GATEWAY_TARGET: matching(
    /^https?:\/\/[^\s/?#@]+\/?$/,
    'an http:// or https:// origin, with no path',
  ),
  GATEWAY_KEEP_CHAIN: flag,
  PATH_PREFIX: matching(
    /^(?:\/\.?[\w~-][\w.~-]*)+$/,
    'a path such as /_echoip, of letters, digits and _.~-, with no slash at its end',
  ),

  METRICS_ALLOW: Type.String({ default: 'internal' }),
  METRICS_HOST: text,
  METRICS_PORT: Type.Optional(integer(0, 65535)),
  LOG_LEVEL: Type.String({
    default: 'info',
    pattern: '^(?:trace|debug|info|warn|error|fatal|silent)$',
    description: 'trace, debug, info, warn, error, fatal or silent',
  }),

  HEADER_TIMEOUT_MS: integer(1, DAY_MS, 5000),
  REQUEST_TIMEOUT_MS: integer(1, DAY_MS, 30_000),
  IDLE_TIMEOUT_MS: integer(1, DAY_MS, 65_000),
  DRAIN_DELAY_MS: integer(0, DAY_MS, 1000),
  DRAIN_TIMEOUT_MS: integer(1, DAY_MS, 30_000),
})

export type Config = Static<typeof schema>

export const VARIABLE_NAMES = Object.keys(schema.properties) as Array<keyof Config>

/** The first of each pair is meaningless without the second. */
const COMPANIONS: Array<[keyof Config, keyof Config]> = [
  ['TLS_CERT', 'TLS_KEY'],
  ['TLS_KEY', 'TLS_CERT'],
  ['SECRET', 'SECRET_HEADER'],
  ['SECRET_HEADER', 'SECRET'],
  ['SOCKET_MODE', 'SOCKET'],
  ['METRICS_HOST', 'METRICS_PORT'],
  ['GATEWAY_KEEP_CHAIN', 'GATEWAY_TARGET'],
  ['PATH_PREFIX', 'GATEWAY_TARGET'],
]

/** An older Node ignores `reusePort`, and only the second process would fail. */
function checkReusePort({ SOCKET }: Config): void {
  if (SOCKET !== undefined) {
    throw new ConfigError('REUSE_PORT', `it cannot be combined with ${PREFIX}SOCKET.`)
  }
  const { node } = process.versions
  const [major, minor] = node.split('.').map(Number)
  if (major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12)) return
  throw new ConfigError('REUSE_PORT', `it needs Node 22.12 or 23.1, or later, and this is ${node}.`)
}

/** Stricter than TypeBox's Convert, which would read "80.5" as 80. */
function convert(value: string, { type }: TSchema): unknown {
  if (type === 'integer' && /^\d+$/.test(value)) return Number(value)
  if (type === 'boolean' && (value === 'true' || value === 'false')) return value === 'true'
  return value
}

function isUrl(text: string): boolean {
  try {
    // URL lets a stray % through, on which the Redis client throws.
    decodeURIComponent(new URL(text).href)
    return true
  } catch {
    return false
  }
}

/** Kubernetes sets ECHOIP_PORT=tcp://10.0.0.1:80 for a Service named echoip. */
export function isKubernetesLink(name: string, value: string): boolean {
  return name.endsWith('PORT') && /^(?:tcp|udp|sctp):\/\//.test(value)
}

function readSecret(variable: keyof Config, path: string): string {
  try {
    const value = readFileSync(path, 'utf8').trim()
    if (value === '') throw new Error('the file is empty')
    return value
  } catch (error) {
    // The path is left out, in case it is the secret itself, put in the wrong variable.
    const { code, message } = error as NodeJS.ErrnoException
    throw new ConfigError(variable, `cannot use the file: ${code ?? message}.`)
  }
}

function readSecretFiles(config: Config): void {
  for (const name of READABLE_FROM_FILE) {
    const variable = `${name}_FILE` as const
    const path = config[variable]
    if (path === undefined) continue
    if (config[name] !== undefined) {
      throw new ConfigError(variable, `it cannot be combined with ${PREFIX}${name}.`)
    }
    config[name] = readSecret(variable, path)
  }
}

export function readConfig(environment: NodeJS.ProcessEnv): Config {
  const config = Object.fromEntries(
    Object.entries<TSchema>(schema.properties).map(([name, property]) => {
      const value = environment[PREFIX + name]?.trim() ?? ''
      const isUnset = value === '' || isKubernetesLink(name, value)
      return [name, isUnset ? property.default : convert(value, property)]
    }),
  ) as Config
  readSecretFiles(config)

  const error = Errors(schema, config).First()
  if (error !== undefined) {
    const name = error.path.slice(1) as keyof Config
    const got = CONFIDENTIAL.includes(name) ? '' : `, but got ${JSON.stringify(error.value)}`
    throw new ConfigError(name, `expected ${error.schema.description}${got}.`)
  }
  for (const name of ['REDIS_URL', 'GATEWAY_TARGET'] as const) {
    if (config[name] !== undefined && !isUrl(config[name])) {
      throw new ConfigError(
        name,
        'this is not a valid URL. Special characters need percent-encoding, and % itself is %25.',
      )
    }
  }
  for (const [name, companion] of COMPANIONS) {
    if (config[name] && config[companion] === undefined) {
      throw new ConfigError(name, `it needs ${PREFIX}${companion} as well.`)
    }
  }
  if (config.REUSE_PORT) checkReusePort(config)
  if (config.HEADER_TIMEOUT_MS > config.REQUEST_TIMEOUT_MS) {
    throw new ConfigError(
      'HEADER_TIMEOUT_MS',
      `it cannot be longer than ${PREFIX}REQUEST_TIMEOUT_MS.`,
    )
  }
  return config
}

export function splitList(value: string | undefined): string[] {
  return value?.split(/[\s,]+/).filter((item) => item !== '') ?? []
}
