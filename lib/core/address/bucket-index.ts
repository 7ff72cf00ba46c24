// Below this, a binary search stays in the processor's cache and needs no help.
const MIN_INDEXED_COUNT = 64

/**
 * Narrows a binary search over sorted intervals by the first word of their starts.
 * With about one bucket for each interval, a lookup in a large list costs two cache misses instead of twenty.
 */
export class BucketIndex {
  private readonly lowest: number
  private readonly shift: number
  /** Entry n is the number of intervals that start before bucket n. */
  readonly offsets: Uint32Array

  /** `bounds` holds `stride` words for each interval, beginning with the first word of its start. */
  static over (bounds: Uint32Array, stride: number): BucketIndex | null {
    return bounds.length / stride < MIN_INDEXED_COUNT ? null : new BucketIndex(bounds, stride)
  }

  private constructor (bounds: Uint32Array, stride: number) {
    const count = bounds.length / stride
    const span = bounds[bounds.length - stride] - bounds[0]
    this.lowest = bounds[0] | 0
    this.shift = Math.max(0, Math.clz32(count) - Math.clz32(span) + 1)
    this.offsets = new Uint32Array((span >>> this.shift) + 2)
    for (let position = 0; position < bounds.length; position += stride) this.offsets[this.bucketOf(bounds[position] | 0) + 1]++
    for (let bucket = 1; bucket < this.offsets.length; bucket++) this.offsets[bucket] += this.offsets[bucket - 1]
  }

  /** Words outside the indexed span fall in the first or the last bucket. */
  bucketOf (word: number): number {
    if (word >>> 0 < this.lowest >>> 0) return 0
    return Math.min((word - this.lowest) >>> this.shift, this.offsets.length - 2)
  }
}
