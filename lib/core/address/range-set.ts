import type { Address } from './address'
import type { Ipv4Intervals } from './ipv4-intervals'
import type { Ipv6Intervals } from './ipv6-intervals'
import { inSlices, type Steps } from './steps'

const ALL = 1
const SOME = 2

/**
 * For each IPv4 /8, whether the intervals hold none, all or some of it. Most look-ups need no more.
 */
export function* sharesOf(bounds: Uint32Array): Steps<Uint8Array> {
  const shares = new Uint8Array(256)
  yield* inSlices(bounds.length / 2, (from, to) => {
    for (let at = from * 2; at < to * 2; at += 2) {
      const first = bounds[at]
      const last = bounds[at + 1]
      for (let byte = first >>> 24; byte <= last >>> 24; byte++) {
        const blockFirst = (byte << 24) >>> 0
        const blockLast = blockFirst + 0xffffff
        shares[byte] = first <= blockFirst && last >= blockLast ? ALL : SOME
      }
    }
  })
  return shares
}

/** An immutable set of addresses, with lookup in logarithmic time at worst. */
export class RangeSet {
  constructor(
    readonly ipv4: Ipv4Intervals,
    readonly ipv6: Ipv6Intervals,
    private readonly shares: Uint8Array,
    /** The number of ranges that it was made from. */
    readonly size: number,
  ) {}

  get isEmpty(): boolean {
    return this.ipv4.bounds.length === 0 && this.ipv6.bounds.length === 0
  }

  has(address: Address): boolean {
    const share = address.family === 4 ? this.shares[address.word0 >>> 24] : SOME
    return share === SOME ? this.search(address) : share === ALL
  }

  /** The same addresses, for a copy of a list in which overlapping ranges were merged. */
  countedAs(size: number): RangeSet {
    return new RangeSet(this.ipv4, this.ipv6, this.shares, size)
  }

  private search(address: Address): boolean {
    return (address.family === 4 ? this.ipv4.find(address.word0) : this.ipv6.find(address)) >= 0
  }
}
