import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { publishLoad } from '../../load-channel'
import type { Logger } from '../../logger'
import { ClientIpError, messageOf } from '../../options/errors'
import { FEEDS } from '../../options/feeds'
import { MAX_TIMER_MS, type RangeSource } from '../../options/schema'
import type { List } from '../formats/range-file'
import { Matcher, type NamedList } from '../matcher'
import type { RangeRegistry } from '../registry'
import { type CachedList, ListCache } from './cache'
import { retryAfterOf } from './retry-after'
import { createSource, type Source } from './sources'

const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 60_000
// Makes replicas that started together drift apart. It only lengthens a pause, so a publisher's
// limit holds.
const JITTER = 0.1
// A file's time can be a little ahead of the clock.
const CLOCK_TOLERANCE_MS = 1000

/** Keeps one named list in step with its source. */
export class LiveList {
  private readonly list: NamedList
  private readonly source: Source
  private readonly cache: ListCache | undefined
  private firstLoad: Promise<unknown> = Promise.resolve()
  /** Resolves when every load that was asked for has ended. */
  private queue: Promise<unknown> = Promise.resolve()
  /** The reload that has not begun yet, which later callers share. */
  private waitingReload: Promise<void> | undefined
  private last: List | undefined
  private failures = 0
  private cacheIsFailing = false
  private cacheIsRefused = false
  /** How much of the first pause had passed before start-up. */
  private headStart = 0
  /** How long the server asked us to stay away, when the last load failed. */
  private retryAfter = 0
  /** When the publisher's limit and `Retry-After` let us ask again, by `performance.now()`. */
  private mayAskAt = 0
  /** The same, as the last reload left it. The pauses between refreshes allow for other loads. */
  private mayRefreshAt = 0

  constructor(
    name: string,
    private readonly options: RangeSource,
    private readonly registry: RangeRegistry,
    private readonly log: Logger,
    private readonly stop: AbortSignal,
  ) {
    this.list = registry.list(name)
    this.source = createSource(name, options)
    this.cache =
      options.cache === undefined ? undefined : new ListCache(resolve(options.cache), this.source)
    this.list.reload = () => this.reload()
  }

  /**
   * Throws if there is nothing to start with. When `overdue` rejects, the load goes on behind
   * whatever stands in for it.
   */
  async start(overdue: Promise<never>): Promise<void> {
    const savedAt = (await this.cache?.savedAt()) ?? null
    if (savedAt !== null && (await this.startFromFreshCache(savedAt))) return
    this.warnOfRestarts()
    this.firstLoad = this.enqueue(() => this.load())
    try {
      await Promise.race([this.firstLoad, overdue])
    } catch (error) {
      const usesCache = savedAt !== null && (await this.useCache(savedAt, 'source-failed'))
      const hasStandIn = usesCache || this.list.loadedAt !== null
      if (!hasStandIn && this.options.optional !== true) throw this.codedError(error)
      if (this.last === undefined) this.noteFailure(error)
    }
  }

  /** Waits between loads, rather than on a fixed beat, so that a slow source gets its rest. */
  async keepFresh(): Promise<void> {
    await this.firstLoad.catch((error) => this.noteOverdueFailure(error))
    for (let pause = this.nextPause(); pause !== undefined; pause = this.nextPause()) {
      const jittered = Math.max(pause, this.retryAfter) * (1 + JITTER * Math.random())
      const delay = Math.min(MAX_TIMER_MS, jittered - this.headStart)
      this.headStart = 0
      this.retryAfter = 0
      if (!(await this.refreshAfter(delay))) return
    }
  }

  /** Runs `work` after all earlier work, so that loads never overlap. */
  private enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.queue.then(work)
    this.queue = result.catch(() => undefined)
    return result
  }

  /** Gives `false` if the application closed first. */
  private async refreshAfter(delay: number): Promise<boolean> {
    const timerOptions = { ref: false, signal: this.stop }
    const hasSlept = await sleep(delay, true, timerOptions).catch(() => false)
    if (!hasSlept) return false
    const postponement = await this.enqueue(async () => {
      const wait = this.mayRefreshAt - performance.now()
      if (wait > 0 || this.stop.aborted) return wait
      await this.load().catch((error) => this.noteFailure(error))
      return 0
    })
    return postponement > 0 ? this.refreshAfter(postponement) : true
  }

  /** A load that is under way may have read its data before this call, so it is never shared. */
  private reload(): Promise<void> {
    this.waitingReload ??= this.enqueue(() => {
      this.waitingReload = undefined
      return this.reloadNow()
    })
    return this.waitingReload
  }

  private async reloadNow(): Promise<void> {
    this.checkOpen()
    this.checkMayAsk()
    try {
      await this.load()
    } catch (error) {
      this.checkOpen()
      this.noteFailure(error)
      throw this.codedError(error)
    } finally {
      this.mayRefreshAt = this.mayAskAt
    }
    this.checkOpen()
  }

  private checkOpen(): void {
    if (this.stop.aborted) throw this.codedError('the application closed')
  }

  private checkMayAsk(): void {
    const seconds = Math.ceil((this.mayAskAt - performance.now()) / 1000)
    if (seconds <= 0) return
    throw this.codedError(
      `it is too soon for its publisher's limit or Retry-After. Try again in ${seconds} s.`,
    )
  }

  /** Whether the cache is younger than `refresh`, and now stands in for the first load. */
  private async startFromFreshCache(savedAt: Date): Promise<boolean> {
    const { refresh } = this.source
    // A local file is always read: it has no publisher to spare, and may have revoked someone.
    if (this.options.file !== undefined || refresh === undefined) return false
    // The cache may be from another closure of the same code, which only a call can show.
    if (this.options.load !== undefined) return false
    const age = Date.now() - savedAt.getTime()
    const isFresh = age > -CLOCK_TOLERANCE_MS && age < refresh
    if (!isFresh || !(await this.useCache(savedAt, 'spare-source'))) return false
    this.headStart = Math.max(0, age)
    this.mayAskAt = performance.now() + this.source.leastPause - this.headStart
    publishLoad('list', this.list.name, null)
    return true
  }

  private codedError(error: unknown): ClientIpError {
    if (error instanceof ClientIpError) return error
    const problem = `cannot load ${this.source.description}: ${messageOf(error)}`
    return new ClientIpError('SOURCE_FAILED', `ranges.${this.list.name}`, problem)
  }

  /** A source that has never answered is tried sooner. */
  private nextPause(): number | undefined {
    const { refresh, leastPause } = this.source
    const keepsTrying = this.options.optional === true || this.cache !== undefined
    if (this.last !== undefined || this.failures === 0 || !keepsTrying) return refresh
    const backoff = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (this.failures - 1))
    return Math.min(refresh ?? Infinity, Math.max(leastPause, backoff))
  }

  private get logFields(): object {
    return { list: this.list.name, source: this.source.description }
  }

  private async load(): Promise<void> {
    let loaded: List
    let { leastPause } = this.source
    this.retryAfter = 0
    try {
      loaded = await this.source.load(this.stop)
      if (this.stop.aborted) return
      this.useLoaded(loaded)
    } catch (error) {
      if (!this.stop.aborted) publishLoad('list', this.list.name, messageOf(error))
      leastPause = Math.max(leastPause, retryAfterOf(error))
      throw error
    } finally {
      this.mayAskAt = performance.now() + leastPause
    }
    publishLoad('list', this.list.name, null)
    await this.saveCache(loaded)
  }

  private useLoaded(loaded: List): void {
    if (!this.list.matcher.isMadeOf(loaded.ranges)) {
      this.registry.replace(this.list, new Matcher(loaded.ranges))
    }
    Object.assign(this.list, { loadedAt: new Date(), readAs: loaded.readAs, error: null })
    if (this.failures > 0) this.log.info(this.logFields, 'range list is loading again')
    if (loaded.warning !== undefined && loaded.warning !== this.last?.warning) {
      this.log.warn(this.logFields, `ranges.${this.list.name}: ${loaded.warning}`)
    }
    if (loaded.credit !== undefined && this.last === undefined) {
      this.log.info(this.logFields, `range list: ${loaded.credit}`)
    }
    this.failures = 0
    this.last = loaded
  }

  /** If start-up went on without the first load, all that was reported is that it was late. */
  private noteOverdueFailure(error: unknown): void {
    const isReported = messageOf(error) === this.list.error
    if (isReported || this.last !== undefined) return
    this.failures = 0
    this.noteFailure(error)
  }

  private noteFailure(error: unknown): void {
    this.retryAfter = retryAfterOf(error)
    this.list.error = messageOf(error)
    this.failures++
    if (this.failures > 1 || this.stop.aborted) return
    const meanwhile =
      this.list.loadedAt === null ? 'it is empty until it does' : 'keeping the last good list'
    this.log.warn(
      { ...this.logFields, problem: this.list.error },
      `range list failed to load; ${meanwhile}`,
    )
  }

  /** Whether the cache now stands in for the source, either to spare it or because it failed. */
  private async useCache(
    savedAt: Date,
    purpose: 'spare-source' | 'source-failed',
  ): Promise<boolean> {
    if (this.cache === undefined || this.cacheIsRefused) return false
    try {
      const cached = await this.cache.read(this.stop)
      if (purpose === 'spare-source' && !cached.mayReplaceLoad) return false
      // An overdue load may have ended meanwhile.
      if (this.last === undefined) this.adopt(cached, savedAt)
      return true
    } catch (error) {
      this.cacheIsRefused = true
      this.log.warn(
        { list: this.list.name, cache: this.cache.path, problem: messageOf(error) },
        'the cache of a range list is damaged or foreign, and is ignored',
      )
      return false
    }
  }

  private adopt({ ranges, readAs, shapes }: CachedList, savedAt: Date): void {
    this.registry.replace(this.list, new Matcher(ranges), savedAt)
    this.list.readAs = readAs
    // A local file is its owner's to rewrite in any format.
    if (this.options.file !== undefined) return
    this.source.parts.forEach((part, index) => part.holdToShape(shapes[index] ?? undefined))
  }

  private async saveCache(loaded: List): Promise<void> {
    try {
      await this.cache?.write(loaded)
      this.cacheIsFailing = false
    } catch (error) {
      if (!this.cacheIsFailing) {
        this.log.warn(
          { list: this.list.name, cache: this.cache?.path, problem: messageOf(error) },
          'the cache of a range list cannot be written',
        )
      }
      this.cacheIsFailing = true
    }
  }

  private warnOfRestarts(): void {
    const { feed } = this.options
    if (feed === undefined || this.cache !== undefined) return
    const asksLimitedPublisher = FEEDS[feed].leastRefresh === this.source.leastPause
    if (!asksLimitedPublisher) return
    this.log.warn(
      this.logFields,
      `the publisher of "${feed}" may block a host that downloads it too often, as restarts ` +
        'would. Give the source a "cache".',
    )
  }
}
