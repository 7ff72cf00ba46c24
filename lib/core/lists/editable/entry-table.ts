import type { Address } from '../../address/address'
import { hostMask } from '../../address/range-set-builder'
import { addressOf, type Entry } from './entry'
import { Shard } from './shard'

// Each shard grows, shrinks and is swept by itself, so no step handles over a few thousand entries.
const SHARD_BITS = 10
// A hash has 30 bits, so that V8 never has to box it. Its top bits choose the shard.
const SHARD_SHIFT = 30 - SHARD_BITS

function mix(hash: number, word: number): number {
  const once = Math.imul(hash ^ word, 0x85ebca6b)
  const twice = Math.imul(once ^ (once >>> 15), 0xc2b2ae35)
  return twice ^ (twice >>> 16)
}

/**
 * The entries of one address family. Each is filed under the smallest block that holds it, so a
 * look-up costs one probe for each prefix length in use, whatever the number of entries.
 */
export class EntryTable {
  readonly shards = new Array<Shard | null>(2 ** SHARD_BITS).fill(null)
  /** The number of entries, with those that have expired since the last sweep. */
  count = 0
  private readonly countByLength = new Uint32Array(129)
  private readonly lengthsInUse: number[] = []
  // Strangers choose their addresses, and must not be able to choose ones that collide.
  private readonly seed = Math.floor(Math.random() * 2 ** 30)

  has(address: Address): boolean {
    const { lengthsInUse } = this
    for (let index = 0; index < lengthsInUse.length; index++) {
      const hash = this.hashOfBlock(address, lengthsInUse[index])
      const shard = this.shards[hash >> SHARD_SHIFT]
      if (shard !== null && shard.has(hash, address)) return true
    }
    return false
  }

  /** It reads whole shards, so it is for people's questions, and not for requests. */
  entryHolding(address: Address, now: number): Entry | undefined {
    return this.lengthsInUse
      .map((length) => this.shards[this.hashOfBlock(address, length) >> SHARD_SHIFT])
      .flatMap((shard) => shard?.liveEntries(now) ?? [])
      .find(({ entry }) => entry.has(address))?.entry
  }

  deadlineOf(entry: Entry): number | undefined {
    const hash = this.hashOf(entry)
    return this.shards[hash >> SHARD_SHIFT]?.deadlineOf(hash, entry)
  }

  /** Returns whether the entry is new. */
  put(entry: Entry, deadline: number): boolean {
    const hash = this.hashOf(entry)
    const shard = this.shards[hash >> SHARD_SHIFT] ?? new Shard(entry.first.length)
    this.shards[hash >> SHARD_SHIFT] = shard
    if (!shard.put(hash, entry, deadline)) return false
    const { prefixLength } = entry
    if (this.countByLength[prefixLength] === 0) this.lengthsInUse.push(prefixLength)
    this.countByLength[prefixLength]++
    this.count++
    return true
  }

  /** Returns whether the entry was there. */
  delete(entry: Entry): boolean {
    const hash = this.hashOf(entry)
    const shard = this.shards[hash >> SHARD_SHIFT]
    if (shard === null || !shard.delete(hash, entry)) return false
    this.uncount(entry)
    if (shard.count === 0) this.shards[hash >> SHARD_SHIFT] = null
    return true
  }

  /** Drops the expired entries of one shard, and returns how many there were. */
  sweep(index: number, now: number): number {
    const shard = this.shards[index]
    if (shard === null || shard.earliest > now) return 0
    const countBefore = shard.count
    shard.sweep(now, (entry) => this.uncount(entry))
    if (shard.count === 0) this.shards[index] = null
    return countBefore - shard.count
  }

  private uncount({ prefixLength }: Entry): void {
    this.count--
    this.countByLength[prefixLength]--
    if (this.countByLength[prefixLength] > 0) return
    this.lengthsInUse.splice(this.lengthsInUse.indexOf(prefixLength), 1)
  }

  private hashOf(entry: Entry): number {
    return this.hashOfBlock(addressOf(entry.first), entry.prefixLength)
  }

  private hashOfBlock(address: Address, prefixLength: number): number {
    let hash = mix(this.seed + prefixLength, address.word0 & ~hostMask(prefixLength))
    if (address.family === 6) {
      hash = mix(hash, address.word1 & ~hostMask(prefixLength - 32))
      hash = mix(hash, address.word2 & ~hostMask(prefixLength - 64))
      hash = mix(hash, address.word3 & ~hostMask(prefixLength - 96))
    }
    return hash >>> 2 || 1
  }
}
