import type { Address } from './address'
import type { BucketIndex } from './bucket-index'

const WORDS = 4
const STRIDE = 2 * WORDS

function compareWithStored(address: Address, bounds: Uint32Array, at: number): number {
  if (address.word0 >>> 0 !== bounds[at]) return address.word0 >>> 0 < bounds[at] ? -1 : 1
  if (address.word1 >>> 0 !== bounds[at + 1]) return address.word1 >>> 0 < bounds[at + 1] ? -1 : 1
  if (address.word2 >>> 0 !== bounds[at + 2]) return address.word2 >>> 0 < bounds[at + 2] ? -1 : 1
  if (address.word3 >>> 0 !== bounds[at + 3]) return address.word3 >>> 0 < bounds[at + 3] ? -1 : 1
  return 0
}

/** Sorted, disjoint IPv6 intervals. */
export class Ipv6Intervals {
  /** `bounds` has the four words of each interval's first address, then the four of its last. */
  constructor(
    readonly bounds: Uint32Array,
    private readonly index: BucketIndex | null,
  ) {}

  /** The number of the interval that holds the address, or -1. */
  find(address: Address): number {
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
