import { inSlices, type Steps } from './steps'

// Below this, a binary search stays in the processor's cache and needs no help.
const MIN_INDEXED_COUNT = 64

/**
 * Narrows a binary search over sorted intervals by the first word of their starts.
 * With about one bucket for each interval, a lookup in a large list costs two cache misses instead
 * of twenty.
 */
export class BucketIndex {
  private readonly lowest: number
  private readonly shift: number
  /** Entry n is the number of intervals that start before bucket n. */
  readonly offsets: Uint32Array

  /**
   * `bounds` holds `stride` words for each interval, beginning with the first word of its start.
   */
  static *over(bounds: Uint32Array, stride: number): Steps<BucketIndex | null> {
    if (bounds.length / stride < MIN_INDEXED_COUNT) return null
    const index = new BucketIndex(bounds, stride)
    const { offsets } = index
    yield* inSlices(bounds.length / stride, (from, to) => {
      for (let interval = from; interval < to; interval++) {
        offsets[index.bucketOf(bounds[interval * stride] | 0) + 1]++
      }
    })
    yield* inSlices(offsets.length - 1, (from, to) => {
      for (let bucket = from; bucket < to; bucket++) offsets[bucket + 1] += offsets[bucket]
    })
    return index
  }

  private constructor(bounds: Uint32Array, stride: number) {
    const count = bounds.length / stride
    const span = bounds[bounds.length - stride] - bounds[0]
    this.lowest = bounds[0] | 0
    this.shift = Math.max(0, Math.clz32(count) - Math.clz32(span) + 1)
    this.offsets = new Uint32Array((span >>> this.shift) + 2)
  }

  /** Words outside the indexed span fall in the first or the last bucket. */
  bucketOf(word: number): number {
    if (word >>> 0 < this.lowest >>> 0) return 0
    return Math.min((word - this.lowest) >>> this.shift, this.offsets.length - 2)
  }
}
