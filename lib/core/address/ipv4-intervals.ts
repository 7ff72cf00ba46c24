import { BucketIndex } from './bucket-index'

/** Sorted, disjoint IPv4 intervals. */
export class Ipv4Intervals {
  /** The first and the last address of each interval. */
  readonly bounds: Uint32Array
  private readonly index: BucketIndex | null

  /** Takes pairs of first and last address, in any order and overlapping freely. */
  constructor (pairs: Uint32Array) {
    const count = pairs.length / 2
    const firsts = new Uint32Array(count).map((_, interval) => pairs[interval * 2]).sort()
    const lasts = new Uint32Array(count).map((_, interval) => pairs[interval * 2 + 1]).sort()
    // A union has a gap wherever the n lowest ends all lie before start n + 1, so the two can be sorted apart.
    const merged = new Uint32Array(pairs.length)
    let length = 0
    for (let interval = 0; interval < count; interval++) {
      if (interval === 0 || firsts[interval] > lasts[interval - 1] + 1) {
        merged[length] = firsts[interval]
        length += 2
      }
      merged[length - 1] = lasts[interval]
    }
    this.bounds = merged.slice(0, length)
    this.index = BucketIndex.over(this.bounds, 2)
  }

  /** The number of the interval that holds the address, or -1. */
  find (word: number): number {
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
