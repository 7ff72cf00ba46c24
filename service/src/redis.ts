import { isIP } from 'node:net'
import { Redis } from 'ioredis'

const TIMEOUT_MS = 1000

/** Connects to `ECHOIP_REDIS_URL`. The caller listens for `error`, and calls `disconnect()`. */
export function createRedis(url: string): Redis {
  const { protocol, hostname } = new URL(url)
  const isHostName = isIP(hostname.replace(/^\[|\]$/g, '')) === 0
  const needsSni = protocol === 'rediss:' && isHostName
  // No request may wait for Redis to come back, and a server that has hung counts as gone.
  return new Redis(url, {
    enableOfflineQueue: false,
    enableReadyCheck: false,
    maxRetriesPerRequest: 0,
    connectTimeout: TIMEOUT_MS,
    commandTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
    // After a failover the old primary is read-only. Reconnecting by name finds the new one.
    reconnectOnError: ({ message }) => message.includes('READONLY'),
    ...(needsSni ? { tls: { servername: hostname } } : {}),
  })
}
