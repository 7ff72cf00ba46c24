// Keeps a process's copy in step with Redis. A notification only says that there is something to
// read: the changes come from the list's log, so a missed one is made up for by the next read.
import { messageOf } from '../../options/errors'
import { Alarm } from './alarm'
import type { RedisSource } from './check-source'
import { Connection } from './connection'
import type { Copy } from './copy'
import type { ListHealth } from './list-health'
import { isUnchangedSince, NOWHERE, type Position, read, type Reading } from './store'

const FIRST_RETRY_MS = 50
const LONGEST_RETRY_MS = 2000
// An edit by hand that keeps the number of members shows only in a scan. Longer lists get fewer.
const RESCAN = { checks: 6, millisecondsPerEntry: 1 }

/** A caller of `reload`. */
interface Waiter {
  resolve(): void
  reject(error: unknown): void
}

interface Scanning {
  readonly name: 'scanning'
  readonly connection: Connection
  /** `''` after the last page, while the copy drops what Redis no longer has. */
  readonly cursor: string
  readonly waiters: readonly Waiter[]
}

type State =
  | { readonly name: 'disconnected' | 'stopped'; readonly connection?: undefined }
  | { readonly name: 'connecting' | 'following'; readonly connection: Connection }
  | Scanning

/** How far the copy has got. It outlasts a connection, so the next one can go on from here. */
interface Bookmark {
  readonly position: Position
  readonly epoch: string
  readonly editsByHand: number
  /** By `performance.now()`. */
  readonly scanDueAt: number
}

function retryPause(failuresInARow: number): number {
  const longest = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failuresInARow - 1))
  return longest * (1 - Math.random() / 2)
}

export class Follower {
  private state: State = { name: 'disconnected' }
  private bookmark: Bookmark = { position: NOWHERE, epoch: '', editsByHand: 0, scanDueAt: 0 }
  private readonly waitingForNextScan: Waiter[] = []
  private readonly alarm = new Alarm()

  constructor(
    private readonly copy: Copy,
    private readonly source: RedisSource,
    private readonly health: ListHealth,
  ) {}

  /** Set while it is open. */
  get connection(): Connection | undefined {
    return this.state.name === 'connecting' ? undefined : this.state.connection
  }

  /** Runs until `stop`, and never rejects. */
  async run(): Promise<void> {
    while (!this.isStopped()) {
      try {
        await this.follow(await this.connect())
      } catch (error) {
        if (this.isStopped()) return
        this.disconnect(error)
        this.health.noteFailedConnection(messageOf(error))
      }
      await this.alarm.sleep(retryPause(this.health.failuresInARow))
    }
  }

  /** Resolves once the whole list has been read anew. */
  reload(): Promise<void> {
    if (this.isStopped()) return Promise.reject(new Error('the server has closed'))
    this.alarm.ring()
    return new Promise((resolve, reject) => this.waitingForNextScan.push({ resolve, reject }))
  }

  stop(): void {
    this.disconnect(new Error('the server has closed'))
    this.enter({ name: 'stopped' })
    this.alarm.ring()
  }

  private isStopped(): boolean {
    return this.state.name === 'stopped'
  }

  /** `stop` can come during any wait, and the step that resumes must not undo it. */
  private enter(state: State): void {
    if (!this.isStopped()) this.state = state
  }

  private async connect(): Promise<Connection> {
    const connection = new Connection(this.source.client, this.source.key, () => this.alarm.ring())
    this.enter({ name: 'connecting', connection })
    await connection.open()
    this.enter({ name: 'following', connection })
    return connection
  }

  private disconnect(reason: unknown): void {
    this.state.connection?.close(new Error(messageOf(reason)))
    for (const waiter of this.takeWaiters()) waiter.reject(reason)
    this.copy.endScan()
    this.enter({ name: 'disconnected' })
  }

  private async follow(connection: Connection): Promise<never> {
    for (;;) {
      this.alarm.reset()
      const reading = await this.readIntoCopy(connection)
      if (this.state.name === 'scanning') await this.continueScan(this.state, reading)
      if (this.needsScan(reading)) this.beginScan(connection, reading)
      if (this.state.name !== 'following') continue
      this.bookmark = { ...this.bookmark, epoch: reading.epoch }
      if (reading.progress !== 'current') continue
      this.health.noteCurrent()
      if (!reading.hasMoreToDelete) await this.waitForWork(connection, reading)
    }
  }

  /** A page and its changes are one moment in Redis, so a scan cannot undo a change. */
  private async readIntoCopy(connection: Connection): Promise<Reading> {
    const cursor = this.state.name === 'scanning' ? this.state.cursor : ''
    const reading = await read(connection, this.bookmark.position, cursor)
    this.copy.apply(reading.changes)
    this.copy.apply(reading.page)
    this.bookmark = { ...this.bookmark, position: reading.position }
    return reading
  }

  /** Waits until there is something to read. Hosted Redis charges for each command meanwhile. */
  private async waitForWork(connection: Connection, last: Reading): Promise<void> {
    while (!this.alarm.hasRung) {
      await this.alarm.sleep(this.source.refresh)
      if (this.alarm.hasRung) return
      // A change that nobody announced may mean that the subscriber's connection is dead.
      if (!(await isUnchangedSince(connection, last))) return connection.subscribe()
      this.health.noteCurrent()
      if (!this.alarm.hasRung && this.needsScan(last)) return this.beginScan(connection, last)
    }
  }

  private needsScan({ progress, editsByHand }: Reading): boolean {
    if (progress === 'lost') return true
    if (this.state.name === 'scanning') return false
    if (editsByHand !== this.bookmark.editsByHand) return true
    return this.waitingForNextScan.length > 0 || performance.now() >= this.bookmark.scanDueAt
  }

  private beginScan(connection: Connection, { epoch, count, editsByHand }: Reading): void {
    const isAnotherList = this.bookmark.epoch !== '' && epoch !== this.bookmark.epoch
    const wasEmptied = isAnotherList || (count === 0 && this.copy.set.size > 0)
    if (wasEmptied) this.health.noteEmptied(this.copy.set.size)
    // The scan stays due until it has finished, so the next connection repeats one that was cut.
    this.bookmark = { ...this.bookmark, epoch, editsByHand, scanDueAt: 0 }
    this.copy.beginScan()
    this.enter({ name: 'scanning', connection, cursor: '0', waiters: this.takeWaiters() })
  }

  private async continueScan(scan: Scanning, { progress, cursor }: Reading): Promise<void> {
    if (progress === 'lost') {
      this.health.markStale('the list changes faster than this process can read it')
      return
    }
    this.enter({ ...scan, cursor })
    if (cursor !== '') return
    const dropping = await this.copy.dropUnconfirmed()
    if (dropping === 'done') this.finishScan(scan)
  }

  private finishScan({ connection, waiters }: Scanning): void {
    const interval =
      RESCAN.checks * this.source.refresh + RESCAN.millisecondsPerEntry * this.copy.set.stored
    this.bookmark = { ...this.bookmark, scanDueAt: performance.now() + interval }
    this.copy.endScan()
    this.enter({ name: 'following', connection })
    this.health.noteScanned()
    for (const waiter of waiters) waiter.resolve()
  }

  /** Gives everyone who waits, for this scan or the next. The caller must answer them. */
  private takeWaiters(): Waiter[] {
    const ofThisScan = this.state.name === 'scanning' ? this.state.waiters : []
    return [...ofThisScan, ...this.waitingForNextScan.splice(0)]
  }
}
