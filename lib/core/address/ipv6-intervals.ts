import type { Address } from './address'
import { BucketIndex } from './bucket-index'

const WORDS = 4
const STRIDE = 2 * WORDS

function compareStored (left: Uint32Array, leftAt: number, right: Uint32Array, rightAt: number): number {
  for (let word = 0; word < WORDS; word++) {
    if (left[leftAt + word] !== right[rightAt + word]) return left[leftAt + word] < right[rightAt + word] ? -1 : 1
  }
  return 0
}

function compareWithStored (address: Address, bounds: Uint32Array, at: number): number {
  if (address.word0 >>> 0 !== bounds[at]) return address.word0 >>> 0 < bounds[at] ? -1 : 1
  if (address.word1 >>> 0 !== bounds[at + 1]) return address.word1 >>> 0 < bounds[at + 1] ? -1 : 1
  if (address.word2 >>> 0 !== bounds[at + 2]) return address.word2 >>> 0 < bounds[at + 2] ? -1 : 1
  if (address.word3 >>> 0 !== bounds[at + 3]) return address.word3 >>> 0 < bounds[at + 3] ? -1 : 1
  return 0
}

/** Sorted, disjoint IPv6 intervals. */
export class Ipv6Intervals {
  /** The four words of each interval's first address, then the four of its last. */
  readonly bounds: Uint32Array
  private readonly index: BucketIndex | null

  /** Takes pairs of first and last address, in any order and overlapping freely. */
  constructor (pairs: Uint32Array) {
    const order = new Uint32Array(pairs.length / STRIDE)
      .map((_, interval) => interval * STRIDE)
      .sort((left, right) => compareStored(pairs, left, pairs, right))
    const merged = new Uint32Array(pairs.length)
    let length = 0
    for (const at of order) {
      if (length === 0 || compareStored(pairs, at, merged, length - WORDS) > 0) {
        for (let word = 0; word < STRIDE; word++) merged[length++] = pairs[at + word]
      } else if (compareStored(pairs, at + WORDS, merged, length - WORDS) > 0) {
        merged.set(pairs.subarray(at + WORDS, at + STRIDE), length - WORDS)
      }
    }
    this.bounds = merged.slice(0, length)
    this.index = BucketIndex.over(this.bounds, STRIDE)
  }

  /** The number of the interval that holds the address, or -1. */
  find (address: Address): number {
    const { bounds, index } = this
    let low = 0
    let high = bounds.length >> 3
    if (index !== null) {
      const bucket = index.bucketOf(address.word0)
      low = index.offsets[bucket] | 0
      high = index.offsets[bucket + 1] | 0
    }
    while (low < high) {
      const middle = (low + high) >> 1
      if (compareWithStored(address, bounds, middle * STRIDE) >= 0) low = middle + 1
      else high = middle
    }
    return low > 0 && compareWithStored(address, bounds, low * STRIDE - WORDS) <= 0 ? low - 1 : -1
  }
}
