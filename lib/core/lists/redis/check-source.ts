import { ClientIpError } from '../../options/errors'
import type { RangeSource } from '../../options/schema'
import type { Client } from './connection'
import { clientFromUrl } from './url'

const FIELDS = ['redis', 'key', 'optional', 'refresh']
const DEFAULT_REFRESH_MS = 5000

export interface RedisSource {
  readonly client: Client
  readonly key: string
  /** How often an idle list asks whether it has missed a change. */
  readonly refresh: number
}

function isClient(value: unknown): value is Client {
  const client = value as Partial<Client> | null | undefined
  // node-redis has `duplicate` too, but not `defineCommand`.
  return typeof client?.duplicate === 'function' && typeof client.defineCommand === 'function'
}

/**
 * Our connections copy the client's options, and so miss a `select()`. Following it instead would
 * silently leave behind the entries that earlier releases stored in the options' database.
 */
function checkDatabase(client: Client, option: string): void {
  const named = Number(client.options.db ?? 0)
  const selected = Number(client.condition?.select ?? named)
  if (selected === named) return
  throw new ClientIpError(
    'INVALID_OPTION',
    option,
    `select() has moved the client to database ${selected}, but the list would be in database ${named}.`,
    `Give a client with the "db" option, or a URL. Entries stored so far are in database ${named}.`,
  )
}

function clientOf(redis: unknown, option: string): Client {
  if (typeof redis === 'string') return clientFromUrl(redis, option)
  if (!isClient(redis)) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      'expected a redis:// URL, or a client of ioredis: a Redis or a Cluster.',
      'If you use node-redis, give the URL in place of the client. ' +
        'For app.redis, await the registration of @fastify/redis first.',
    )
  }
  checkDatabase(redis, option)
  return redis
}

/** Throws a `ClientIpError` if the options are wrong. */
export function checkSource(name: string, source: RangeSource): RedisSource {
  const option = `ranges.${name}`
  if (source.redis === undefined && source.key !== undefined) {
    const problem = 'it names a list in Redis, but "redis" is missing.'
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.key`,
      problem,
      'Give a client or a URL.',
    )
  }
  const client = clientOf(source.redis, `${option}.redis`)
  for (const [field, value] of Object.entries(source)) {
    if (value === undefined || FIELDS.includes(field)) continue
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.${field}`,
      'a list in Redis takes only "key", "optional" and "refresh".',
      'Remove it.',
    )
  }
  const { key = `fastify-client-ip:${name.toLowerCase()}`, refresh = DEFAULT_REFRESH_MS } = source
  return { client, key, refresh }
}
