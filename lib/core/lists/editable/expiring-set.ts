import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Address } from '../../address/address'
import type { Entry } from './entry'
import { EntryTable } from './entry-table'
import type { Shard, TimedEntry } from './shard'

/** How many entries one turn of the event loop handles, roughly. */
export const ENTRIES_PER_TURN = 1024
// A sweep only frees memory, so it waits this long to take many entries at once.
const SWEEP_DELAY = 1000
const SWEEP_TURN_MS = 2
const MAX_TIMER_DELAY = 2 ** 31 - 1

/**
 * Entries that may overlap, each with a deadline by `performance.now()`, or `null` for none. An
 * entry stops matching at its deadline, whenever the sweep comes to free its memory.
 */
export class ExpiringSet {
  /** When an entry last came or went, by `Date.now()`; `null` if none ever has. */
  changedAt: number | null = null
  private ipv4 = new EntryTable()
  private ipv6 = new EntryTable()
  private timer: NodeJS.Timeout | undefined
  /** The deadline for which the timer is set. */
  private awaited = Infinity
  private isClosed = false

  /** The number of entries that have not expired. It visits every shard, so it is not for loops. */
  get size(): number {
    const now = performance.now()
    return this.shards().reduce((size, shard) => size + shard.countLive(now), 0)
  }

  /** The number of entries in memory, with those that expired in about the last second. */
  get stored(): number {
    return this.ipv4.count + this.ipv6.count
  }

  has(address: Address): boolean {
    return (address.family === 4 ? this.ipv4 : this.ipv6).has(address)
  }

  entryHolding(address: Address): Entry | undefined {
    return (address.family === 4 ? this.ipv4 : this.ipv6).entryHolding(address, performance.now())
  }

  /** `undefined` if the entry is not stored. The deadline may have just passed. */
  deadlineOf(entry: Entry): number | null | undefined {
    const deadline = this.tableOf(entry).deadlineOf(entry)
    return deadline === Infinity ? null : deadline
  }

  /** Adds the entry, or gives it this deadline in place of the one that it had. */
  put(entry: Entry, deadline: number | null): void {
    if (this.tableOf(entry).put(entry, deadline ?? Infinity)) this.changedAt = Date.now()
    if (deadline !== null) this.sweepAfter(deadline)
  }

  /** Removes this very entry, and none that overlaps it. Returns whether it was stored. */
  delete(entry: Entry): boolean {
    const wasStored = this.tableOf(entry).delete(entry)
    if (wasStored) this.changedAt = Date.now()
    return wasStored
  }

  /** Drops every entry at once. */
  clear(): void {
    if (this.stored > 0) this.changedAt = Date.now()
    this.ipv4 = new EntryTable()
    this.ipv6 = new EntryTable()
  }

  /**
   * The entries that have not expired, in no order, with a turn of the event loop between batches.
   * The set may change meanwhile: an entry that stays throughout comes exactly once.
   */
  async *batches(): AsyncGenerator<TimedEntry[], void, void> {
    let batch: TimedEntry[] = []
    for (const shard of this.shards()) {
      batch.push(...shard.liveEntries(performance.now()))
      if (batch.length < ENTRIES_PER_TURN) continue
      yield batch
      batch = []
      await nextTurn()
    }
    if (batch.length > 0) yield batch
  }

  /** Stops the sweeps. The entries go on matching until their deadlines, for the last requests. */
  close(): void {
    this.isClosed = true
    clearTimeout(this.timer)
  }

  private tableOf({ family }: Entry): EntryTable {
    return family === 4 ? this.ipv4 : this.ipv6
  }

  private shards(): Shard[] {
    return [...this.ipv4.shards, ...this.ipv6.shards].filter((shard) => shard !== null)
  }

  private sweepAfter(deadline: number): void {
    // Half the delay is slack, so that a run of ever earlier deadlines seldom moves the timer.
    if (deadline + SWEEP_DELAY / 2 >= this.awaited || this.isClosed) return
    this.awaited = deadline
    const delay = Math.max(0, deadline - performance.now()) + SWEEP_DELAY
    this.sweepIn(Math.min(delay, MAX_TIMER_DELAY), 0)
  }

  private sweepIn(delay: number, firstShard: number): void {
    clearTimeout(this.timer)
    this.timer = setTimeout(() => this.sweep(firstShard), delay).unref()
  }

  private sweep(firstShard: number): void {
    // No `put` may move the timer while a sweep is under way.
    this.awaited = -Infinity
    const now = performance.now()
    let dropped = 0
    for (let index = firstShard; index < this.ipv4.shards.length; index++) {
      const isTurnOver = dropped >= ENTRIES_PER_TURN || performance.now() - now > SWEEP_TURN_MS
      if (isTurnOver && index > firstShard) return this.sweepIn(0, index)
      dropped += this.ipv4.sweep(index, now) + this.ipv6.sweep(index, now)
      if (dropped > 0) this.changedAt = Date.now()
    }
    this.awaited = Infinity
    this.sweepAfter(Math.min(...this.shards().map(({ earliest }) => earliest)))
  }
}
