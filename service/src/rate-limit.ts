import { once } from 'node:events'
import rateLimit from '@fastify/rate-limit'
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import type { Redis } from 'ioredis'
import type { Config } from './config'

// The least recently seen client is forgotten beyond this.
const CLIENTS_IN_MEMORY = 100_000
const REDIS_TIMEOUT_MS = 1000

async function connectRedis (url: string, log: FastifyBaseLogger): Promise<Redis> {
  const { Redis } = await import('ioredis')
  // No request may wait for Redis to come back, and a server that has hung counts as gone.
  const redis = new Redis(url, {
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    connectTimeout: REDIS_TIMEOUT_MS,
    socketTimeout: REDIS_TIMEOUT_MS,
  })
  let away = false
  const reportOutage = (problem: string): void => {
    if (!away) log.warn({ problem }, 'Redis is unreachable; answering without a rate limit')
    away = true
  }
  redis.on('error', (error: Error) => reportOutage(error.message))
  redis.on('reconnecting', () => reportOutage('the connection closed'))
  redis.on('ready', () => {
    log.info('Redis is connected; the rate limit is shared')
    away = false
  })
  return redis
}

/** Register it before any route. `settled` resolves once Redis, if it is used, has answered or failed for the first time. */
export async function registerRateLimit (app: FastifyInstance, { RATE_LIMIT, REDIS_URL }: Config): Promise<{ settled?: Promise<unknown> }> {
  if (RATE_LIMIT === 0) return {}
  const redis = REDIS_URL === undefined ? undefined : await connectRedis(REDIS_URL, app.log)
  const settled = redis && Promise.race([once(redis, 'ready'), once(redis, 'close')]).catch(() => undefined)
  app.addHook('onClose', async () => redis?.disconnect())
  await app.register(rateLimit, {
    max: RATE_LIMIT,
    timeWindow: 60_000,
    keyGenerator: (request) => request.clientIpKey,
    cache: CLIENTS_IN_MEMORY,
    redis,
    nameSpace: 'echoip:',
    skipOnError: true,
  })
  return { settled }
}
