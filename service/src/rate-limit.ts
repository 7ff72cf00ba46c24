import rateLimit, { type FastifyRateLimitStore } from '@fastify/rate-limit'
import type { FastifyInstance } from 'fastify'
import { LruMap } from 'toad-cache'
import type { Config } from './config'
import type { Metrics } from './metrics'
import type { Count, SharedLimit } from './shared-limit'

const WINDOW_MS = 60_000
// The least recently seen client is forgotten beyond this.
const CLIENTS_IN_MEMORY = 100_000

/** Counts every request in memory, and takes the shared count when that is higher. So no change in Redis's health resets a client's allowance. */
class Counter {
  private readonly windows = new LruMap<{ count: number; endsAt: number }>(CLIENTS_IN_MEMORY)

  constructor(
    private readonly shared: SharedLimit | undefined,
    private readonly onFallback: () => void,
  ) {}

  async count(key: string): Promise<Count> {
    const shared = this.shared?.isWorking === true ? await this.shared.count(key, WINDOW_MS) : null
    if (shared === null) this.onFallback()
    const now = performance.now()
    const known = this.windows.get(key)
    const own =
      known !== undefined && known.endsAt > now
        ? { count: known.count + 1, endsAt: known.endsAt }
        : { count: 1, endsAt: now + WINDOW_MS }
    const window =
      shared !== null && shared.current >= own.count
        ? { count: shared.current, endsAt: now + shared.ttl }
        : own
    this.windows.set(key, window)
    return { current: window.count, ttl: window.endsAt - now }
  }
}

/** Register it before any route. `settled` resolves once Redis, if it is used, has answered or failed for the first time. */
export async function registerRateLimit(
  app: FastifyInstance,
  { RATE_LIMIT, REDIS_URL }: Config,
  metrics: Metrics,
): Promise<{ settled?: Promise<unknown> }> {
  if (RATE_LIMIT === 0) return {}
  const shared =
    REDIS_URL === undefined
      ? undefined
      : new (await import('./shared-limit.js')).SharedLimit(REDIS_URL, app.log)
  const counter = new Counter(
    shared,
    shared === undefined ? () => {} : metrics.watchRedis(() => shared.isWorking),
  )
  app.addHook('onClose', async () => shared?.close())

  class Store implements FastifyRateLimitStore {
    incr(key: string, callback: (error: Error | null, count?: Count) => void): void {
      counter.count(key).then((count) => callback(null, count), callback)
    }

    child(): FastifyRateLimitStore {
      return this
    }
  }
  await app.register(rateLimit, {
    max: RATE_LIMIT,
    timeWindow: WINDOW_MS,
    keyGenerator: (request) => request.clientIpKey,
    store: Store,
  })
  return { settled: shared?.settled }
}
