import { Address } from './address'
import { Ipv4Intervals } from './ipv4-intervals'
import { Ipv6Intervals } from './ipv6-intervals'

const ALL = 1
const SOME = 2

function sharesOf (bounds: Uint32Array): Uint8Array {
  const shares = new Uint8Array(256)
  for (let at = 0; at < bounds.length; at += 2) {
    for (let byte = bounds[at] >>> 24; byte <= bounds[at + 1] >>> 24; byte++) {
      shares[byte] = bounds[at] <= byte << 24 >>> 0 && bounds[at + 1] >= (byte << 24 | 0xffffff) >>> 0 ? ALL : SOME
    }
  }
  return shares
}

/** An immutable set of addresses, with lookup in logarithmic time at worst. */
export class RangeSet {
  /** For each IPv4 /8, whether the set holds none, all or some of it. Most look-ups need no more. */
  private readonly shares: Uint8Array

  constructor (readonly ipv4: Ipv4Intervals, readonly ipv6: Ipv6Intervals) {
    this.shares = sharesOf(ipv4.bounds)
  }

  get isEmpty (): boolean {
    return this.ipv4.bounds.length === 0 && this.ipv6.bounds.length === 0
  }

  has (address: Address): boolean {
    const share = address.family === 4 ? this.shares[address.word0 >>> 24] : SOME
    return share === SOME ? this.search(address) : share === ALL
  }

  /** The words of the last address in the interval that holds `address`. */
  endOfInterval (address: Address): Uint32Array | null {
    const [interval, bounds, words] = address.family === 4
      ? [this.ipv4.find(address.word0), this.ipv4.bounds, 1]
      : [this.ipv6.find(address), this.ipv6.bounds, 4]
    return interval < 0 ? null : bounds.subarray((interval * 2 + 1) * words, (interval * 2 + 2) * words)
  }

  private search (address: Address): boolean {
    return (address.family === 4 ? this.ipv4.find(address.word0) : this.ipv6.find(address)) >= 0
  }
}

class WordBuffer {
  private words = new Uint32Array(16)
  private length = 0

  push (word: number): void {
    if (this.length === this.words.length) {
      const grown = new Uint32Array(this.length * 2)
      grown.set(this.words)
      this.words = grown
    }
    this.words[this.length++] = word
  }

  contents (): Uint32Array {
    return this.words.subarray(0, this.length)
  }
}

/** The host bits of one 32-bit word, given how many of its bits belong to the network. */
export function hostMask (networkBits: number): number {
  return networkBits >= 32 ? 0 : -1 >>> Math.max(0, networkBits) | 0
}

export class RangeSetBuilder {
  private readonly ipv4 = new WordBuffer()
  private readonly ipv6 = new WordBuffer()
  private readonly corner = new Address()

  /** Both addresses are of one family, and in order. */
  addInterval (first: Address, last: Address): void {
    this.addBound(first)
    this.addBound(last)
  }

  addBlock ({ family, word0, word1, word2, word3 }: Address, prefixLength: number): void {
    const mask0 = hostMask(prefixLength)
    if (family === 4) {
      this.addBound(this.corner.setIpv4(word0 & ~mask0))
      this.addBound(this.corner.setIpv4(word0 | mask0))
      return
    }
    const mask1 = hostMask(prefixLength - 32)
    const mask2 = hostMask(prefixLength - 64)
    const mask3 = hostMask(prefixLength - 96)
    this.addBound(this.corner.setIpv6(word0 & ~mask0, word1 & ~mask1, word2 & ~mask2, word3 & ~mask3))
    this.addBound(this.corner.setIpv6(word0 | mask0, word1 | mask1, word2 | mask2, word3 | mask3))
  }

  build (): RangeSet {
    return new RangeSet(new Ipv4Intervals(this.ipv4.contents()), new Ipv6Intervals(this.ipv6.contents()))
  }

  private addBound (address: Address): void {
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
