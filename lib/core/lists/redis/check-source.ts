import { ClientIpError } from '../../options/errors'
import type { RangeSource } from '../../options/schema'
import type { Client } from './connection'

const FIELDS = ['redis', 'key', 'optional']

export interface RedisSource {
  readonly client: Client
  readonly key: string
}

function isClient(value: unknown): value is Client {
  const client = value as Partial<Client> | null | undefined
  // node-redis has `duplicate` too, but not `defineCommand`.
  return typeof client?.duplicate === 'function' && typeof client.defineCommand === 'function'
}

/** Throws a `ClientIpError` if the options are wrong. */
export function checkSource(name: string, source: RangeSource): RedisSource {
  const option = `ranges.${name}`
  if (source.redis === undefined && source.key !== undefined) {
    const problem = 'it names a list in Redis, but "redis" is missing.'
    throw new ClientIpError('CONFLICTING_OPTIONS', `${option}.key`, problem, 'Give the client.')
  }
  if (!isClient(source.redis)) {
    throw new ClientIpError(
      'INVALID_OPTION',
      `${option}.redis`,
      'expected a client of ioredis: a Redis or a Cluster.',
      'For app.redis, await the registration of @fastify/redis first.',
    )
  }
  for (const [field, value] of Object.entries(source)) {
    if (value === undefined || FIELDS.includes(field)) continue
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.${field}`,
      'a list in Redis takes only "key" and "optional".',
      'Remove it.',
    )
  }
  return { client: source.redis, key: source.key ?? `fastify-client-ip:${name.toLowerCase()}` }
}
