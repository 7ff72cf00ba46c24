/**
 * An IP address as 32-bit words, most significant first. IPv4 uses `word0` alone.
 * It is mutable so that the request path can parse a whole header into one instance.
 */
export class Address {
  family: 4 | 6 = 4
  word0 = 0
  word1 = 0
  word2 = 0
  word3 = 0
  /**
   * The text in which the parser saw this address in its canonical spelling, from `start` to `end`.
   * Formatting reuses it. `end` is 0 if there is no such text.
   */
  source = ''
  start = 0
  end = 0

  setIpv4(word: number): this {
    this.family = 4
    this.word0 = word
    this.end = 0
    return this
  }

  setIpv6(word0: number, word1: number, word2: number, word3: number): this {
    this.family = 6
    this.word0 = word0
    this.word1 = word1
    this.word2 = word2
    this.word3 = word3
    this.end = 0
    return this
  }

  setSpelling(source: string, start: number, end: number): void {
    this.source = source
    this.start = start
    this.end = end
  }

  /** In `::ffff:0:0/96` (RFC 4291, section 2.5.5.2). */
  isMapped(): boolean {
    return this.family === 6 && this.word2 === 0xffff && (this.word0 | this.word1) === 0
  }

  unmap(): this {
    return this.isMapped() ? this.setIpv4(this.word3) : this
  }

  equals(other: Address): boolean {
    if (this.family !== other.family || this.word0 !== other.word0) return false
    if (this.family === 4) return true
    return this.word1 === other.word1 && this.word2 === other.word2 && this.word3 === other.word3
  }

  isUnspecified(): boolean {
    return this.word0 === 0 && (this.family === 4 || (this.word1 | this.word2 | this.word3) === 0)
  }
}
