import type { BucketIndex } from './bucket-index'

/** Sorted, disjoint IPv4 intervals. */
export class Ipv4Intervals {
  /** `bounds` has the first and the last address of each interval. */
  constructor(
    readonly bounds: Uint32Array,
    private readonly index: BucketIndex | null,
  ) {}

  /** The number of the interval that holds the address, or -1. */
  find(word: number): number {
    const { bounds, index } = this
    let low = 0
    let high = bounds.length >> 1
    if (index !== null) {
      const bucket = index.bucketOf(word)
      low = index.offsets[bucket] | 0
      high = index.offsets[bucket + 1] | 0
    }
    while (low < high) {
      const middle = (low + high) >> 1
      if (bounds[middle << 1] <= word >>> 0) low = middle + 1
      else high = middle
    }
    return low > 0 && word >>> 0 <= bounds[(low << 1) - 1] ? low - 1 : -1
  }
}
