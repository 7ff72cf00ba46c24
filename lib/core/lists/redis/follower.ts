// Keeps a process's copy in step with Redis. A notification only says that there is something to
// read: the changes come from the list's log, so a missed one is made up for by the next read.
import { publishLoad } from '../../load-channel'
import type { Logger } from '../../logger'
import { messageOf } from '../../options/errors'
import type { NamedList } from '../matcher'
import type { RedisSource } from './check-source'
import { Connection } from './connection'
import type { Copy } from './copy'
import { NOWHERE, read, type Reading } from './store'

const CHECK_INTERVAL_MS = 5000
const FIRST_RETRY_MS = 50
const LONGEST_RETRY_MS = 2000
// An edit by hand that keeps the number of members shows only in a scan. Longer lists get fewer.
const RESCAN_MS = { base: 30_000, perEntry: 1 }

interface Waiter {
  resolve(): void
  reject(error: unknown): void
}

interface Scan {
  /** `''` after the last page. */
  cursor: string
  readonly waiters: Waiter[]
}

export class Follower {
  /** Set while it is open. */
  connection: Connection | undefined
  private latest: Connection | undefined
  private position = NOWHERE
  private epoch = ''
  private editsByHand = 0
  private scan: Scan | undefined
  private nextScanAt = 0
  /** Those who wait for a scan that has not begun. */
  private readonly waiters: Waiter[] = []
  private retryPause = FIRST_RETRY_MS
  private isWoken = false
  private isStopped = false
  private endPause: (() => void) | undefined

  constructor(
    private readonly list: NamedList,
    private readonly copy: Copy,
    private readonly source: RedisSource,
    private readonly log: Logger,
  ) {}

  /** Runs until `stop`, and never rejects. */
  async run(): Promise<void> {
    while (!this.isStopped) {
      try {
        this.latest = new Connection(this.source.client, this.source.key, () => this.wake())
        await this.latest.open()
        this.connection = this.latest
        await this.follow(this.latest)
      } catch (error) {
        this.abandonConnection(error)
      }
      if (this.isStopped) return
      await this.pause(this.retryPause * (1 - Math.random() / 2))
      this.retryPause = Math.min(LONGEST_RETRY_MS, this.retryPause * 2)
    }
  }

  /** Resolves once the whole list has been read anew. */
  reload(): Promise<void> {
    if (this.isStopped) return Promise.reject(new Error('the server has closed'))
    this.wake()
    return new Promise((resolve, reject) => this.waiters.push({ resolve, reject }))
  }

  stop(): void {
    this.isStopped = true
    this.abandonConnection(new Error('the server has closed'))
    this.wake()
  }

  /** Marks the list as stale, and logs that once for each outage. */
  noteFailure(problem: string): void {
    const isNews = this.list.error === null
    this.list.error = problem
    if (!isNews) return
    const meanwhile =
      this.list.loadedAt === null ? 'it is incomplete until it does' : "keeping this process's copy"
    this.log.warn({ ...this.logFields, problem }, `range list failed to load; ${meanwhile}`)
  }

  private get logFields(): object {
    return { list: this.list.name, source: `the Redis key ${this.source.key}` }
  }

  private async follow(connection: Connection): Promise<never> {
    for (;;) {
      this.isWoken = false
      const reading = await read(connection, this.position, this.scan?.cursor ?? '')
      await this.take(reading)
      if (this.scan !== undefined || reading.progress !== 'current') continue
      this.noteCurrent()
      if (this.isWoken || reading.hasExpiredMembers) continue
      await this.pause(CHECK_INTERVAL_MS)
      if (!this.isWoken) await connection.subscribe()
    }
  }

  /** A page and its changes are one moment in Redis, so a scan cannot undo a change. */
  private async take(reading: Reading): Promise<void> {
    this.position = reading.position
    this.copy.apply(reading.changes)
    this.copy.apply(reading.page)
    const { scan } = this
    if (scan !== undefined && reading.progress === 'lost') {
      this.noteFailure('the list changes faster than this process can read it')
    } else if (scan !== undefined) {
      scan.cursor = reading.cursor
      if (scan.cursor !== '' || (await this.copy.dropUnconfirmed()) === 'more') return
      this.finishScan(scan)
    }
    if (this.needsScan(reading)) this.beginScan(reading)
    this.epoch = reading.epoch
  }

  private needsScan({ progress, editsByHand }: Reading): boolean {
    if (progress === 'lost' || editsByHand !== this.editsByHand) return true
    return this.waiters.length > 0 || performance.now() >= this.nextScanAt
  }

  private beginScan({ epoch, isEmpty, editsByHand }: Reading): void {
    const isAnotherList = this.epoch !== '' && epoch !== this.epoch
    if (isAnotherList || (isEmpty && this.copy.set.size > 0)) {
      this.log.warn(
        { ...this.logFields, sizeBefore: this.copy.set.size },
        `range list "${this.list.name}" was emptied in Redis, and this process follows. ` +
          'If nobody meant that, check the persistence and the eviction policy of Redis.',
      )
    }
    this.editsByHand = editsByHand
    this.scan = { cursor: '0', waiters: [...(this.scan?.waiters ?? []), ...this.waiters.splice(0)] }
    this.copy.beginScan()
  }

  private finishScan({ waiters }: Scan): void {
    this.copy.endScan()
    this.scan = undefined
    this.nextScanAt = performance.now() + RESCAN_MS.base + RESCAN_MS.perEntry * this.copy.set.stored
    this.list.changedAt ??= new Date()
    this.list.readAs = 'Redis, layout 1'
    this.noteCurrent()
    publishLoad('list', this.list.name, null)
    for (const waiter of waiters) waiter.resolve()
  }

  private noteCurrent(): void {
    if (this.list.error !== null) this.log.info(this.logFields, 'range list is loading again')
    this.list.error = null
    this.list.loadedAt = new Date()
    this.retryPause = FIRST_RETRY_MS
  }

  private abandonConnection(error: unknown): void {
    this.latest?.close(new Error(messageOf(error)))
    this.connection = undefined
    const waiters = [...(this.scan?.waiters ?? []), ...this.waiters.splice(0)]
    for (const waiter of waiters) waiter.reject(error)
    if (this.scan !== undefined) {
      this.scan = undefined
      this.nextScanAt = 0
      this.copy.endScan()
    }
    if (this.isStopped) return
    publishLoad('list', this.list.name, messageOf(error))
    // Start-up reports the failure of the first load.
    const isStartingUp = this.list.loadedAt === null && this.list.error === null
    if (!isStartingUp) this.noteFailure(messageOf(error))
  }

  private wake(): void {
    this.isWoken = true
    this.endPause?.()
  }

  private pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, milliseconds).unref()
      this.endPause = () => {
        clearTimeout(timer)
        resolve()
      }
    })
  }
}
