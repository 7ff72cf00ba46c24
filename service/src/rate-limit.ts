import rateLimit, {
  type errorResponseBuilderContext,
  type FastifyRateLimitStore,
} from '@fastify/rate-limit'
import type { FastifyInstance } from 'fastify'
import { LruMap } from 'toad-cache'
import type { Config } from './config'
import type { Metrics } from './metrics'
import { withoutQuery } from './routes'
import type { Count, SharedLimit } from './shared-limit'

const WINDOW_MS = 60_000
// The least recently seen client is forgotten beyond this.
const CLIENTS_IN_MEMORY = 100_000

interface Window {
  readonly count: number
  readonly endsAt: number
}

/**
 * Counts every request in memory, and takes the shared count when that is higher. So no change in
 * Redis's health resets a client's allowance.
 */
class Counter {
  private readonly windows = new LruMap<Window>(CLIENTS_IN_MEMORY)

  constructor(
    private readonly shared: SharedLimit | undefined,
    private readonly onFallback: () => void,
  ) {}

  async count(key: string): Promise<Count> {
    const shared = this.shared?.isWorking === true ? await this.shared.count(key, WINDOW_MS) : null
    if (shared === null) this.onFallback()
    const now = performance.now()
    let window = this.countInMemory(key, now)
    if (shared !== null && shared.current >= window.count) {
      window = { count: shared.current, endsAt: now + shared.ttl }
    }
    this.windows.set(key, window)
    return { current: window.count, ttl: window.endsAt - now }
  }

  private countInMemory(key: string, now: number): Window {
    const window = this.windows.get(key)
    if (window === undefined || window.endsAt <= now) return { count: 1, endsAt: now + WINDOW_MS }
    return { count: window.count + 1, endsAt: window.endsAt }
  }
}

/** Fastify sends an error's `headers`. This one lets a page on another origin read Retry-After. */
function tooManyRequests(
  { statusCode, after }: errorResponseBuilderContext,
  hasCors: boolean,
): Error {
  const error = new Error(`Rate limit exceeded, retry in ${after}`)
  const headers = hasCors ? { 'access-control-expose-headers': 'retry-after' } : undefined
  return Object.assign(error, { statusCode, headers })
}

/** The Redis client is loaded only when it is needed, since it slows start-up. */
async function connectToRedis(url: string, app: FastifyInstance): Promise<SharedLimit> {
  const { SharedLimit } = await import('./shared-limit.js')
  return new SharedLimit(url, app.log)
}

/**
 * Register it before any route. `settled` resolves once Redis, if it is used, has answered or
 * failed for the first time.
 */
export async function registerRateLimit(
  app: FastifyInstance,
  { RATE_LIMIT, REDIS_URL }: Config,
  metrics: Metrics,
  corsPaths: string[],
): Promise<{ settled?: Promise<unknown> }> {
  if (RATE_LIMIT === 0) return {}
  const shared = REDIS_URL === undefined ? undefined : await connectToRedis(REDIS_URL, app)
  const onFallback = shared === undefined ? () => {} : metrics.watchRedis(() => shared.isWorking)
  const counter = new Counter(shared, onFallback)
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
    errorResponseBuilder: ({ url }, context) =>
      tooManyRequests(context, corsPaths.includes(withoutQuery(url))),
  })
  return { settled: shared?.settled }
}
