import { Address } from './address'
import { BucketIndex } from './bucket-index'
import { Ipv4Intervals } from './ipv4-intervals'
import { Ipv6Intervals } from './ipv6-intervals'
import { mergeIntervals } from './merge-intervals'
import { RangeSet, sharesOf } from './range-set'
import { inSlices, runAtOnce, type Steps } from './steps'

const MAX_PAGE_WORDS = 65_536

/** It grows by pages, since copying one large array would stall the process. */
class WordBuffer {
  private readonly fullPages: Uint32Array[] = []
  private page = new Uint32Array(16)
  private used = 0

  push(word: number): void {
    if (this.used === this.page.length) {
      this.fullPages.push(this.page)
      this.page = new Uint32Array(Math.min(this.used * 2, MAX_PAGE_WORDS))
      this.used = 0
    }
    this.page[this.used++] = word
  }

  *contents(): Steps<Uint32Array> {
    const words = new Uint32Array(
      this.fullPages.reduce((length, page) => length + page.length, this.used),
    )
    let length = 0
    for (const page of this.fullPages) {
      words.set(page, length)
      length += page.length
      if (page.length === MAX_PAGE_WORDS) yield
    }
    words.set(this.page.subarray(0, this.used), length)
    return words
  }
}

/** The host bits of one 32-bit word, given how many of its bits belong to the network. */
export function hostMask(networkBits: number): number {
  return networkBits >= 32 ? 0 : (-1 >>> Math.max(0, networkBits)) | 0
}

export class RangeSetBuilder {
  /** The number of ranges so far. */
  size = 0
  private readonly ipv4 = new WordBuffer()
  private readonly ipv6 = new WordBuffer()
  private readonly corner = new Address()

  /** Both addresses are of one family, and in order. */
  addInterval(first: Address, last: Address): void {
    this.size++
    this.addBound(first)
    this.addBound(last)
  }

  addBlock({ family, word0, word1, word2, word3 }: Address, prefixLength: number): void {
    this.size++
    const mask0 = hostMask(prefixLength)
    if (family === 4) {
      this.addBound(this.corner.setIpv4(word0 & ~mask0))
      this.addBound(this.corner.setIpv4(word0 | mask0))
      return
    }
    const mask1 = hostMask(prefixLength - 32)
    const mask2 = hostMask(prefixLength - 64)
    const mask3 = hostMask(prefixLength - 96)
    this.addBound(
      this.corner.setIpv6(word0 & ~mask0, word1 & ~mask1, word2 & ~mask2, word3 & ~mask3),
    )
    this.addBound(this.corner.setIpv6(word0 | mask0, word1 | mask1, word2 | mask2, word3 | mask3))
  }

  *addSet({ ipv4, ipv6, size }: RangeSet): Steps<void> {
    this.size += size
    for (const [buffer, { bounds }] of [
      [this.ipv4, ipv4],
      [this.ipv6, ipv6],
    ] as const) {
      yield* inSlices(bounds.length, (from, to) =>
        bounds.subarray(from, to).forEach((word) => buffer.push(word)),
      )
    }
  }

  build(): RangeSet {
    return runAtOnce(this.buildInSteps())
  }

  *buildInSteps(): Steps<RangeSet> {
    const bounds4 = yield* mergeIntervals(yield* this.ipv4.contents(), 1)
    const bounds6 = yield* mergeIntervals(yield* this.ipv6.contents(), 4)
    const ipv4 = new Ipv4Intervals(bounds4, yield* BucketIndex.over(bounds4, 2))
    const ipv6 = new Ipv6Intervals(bounds6, yield* BucketIndex.over(bounds6, 8))
    return new RangeSet(ipv4, ipv6, yield* sharesOf(bounds4), this.size)
  }

  private addBound(address: Address): void {
    if (address.family === 4) {
      this.ipv4.push(address.word0)
      return
    }
    this.ipv6.push(address.word0)
    this.ipv6.push(address.word1)
    this.ipv6.push(address.word2)
    this.ipv6.push(address.word3)
  }
}
