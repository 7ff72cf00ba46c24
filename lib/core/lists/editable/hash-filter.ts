// A hash has 30 bits. The top 18 choose a word, so each shard has a stretch of words to itself.
const WORD_SHIFT = 12

/** The two bits that stand for a hash. JavaScript takes a shift's count modulo 32. */
function bitsOf(hash: number): number {
  return (1 << hash) | (1 << (hash >> 5))
}

/**
 * A Bloom filter of 1 MiB in front of the shards. Most clients are in no entry, and it says so from
 * one word, where a million entries' shards would cost several misses of the processor's cache.
 */
export class HashFilter {
  private readonly words = new Int32Array(2 ** (30 - WORD_SHIFT))

  mayHave(hash: number): boolean {
    const bits = bitsOf(hash)
    return (this.words[hash >> WORD_SHIFT] & bits) === bits
  }

  add(hash: number): void {
    this.words[hash >> WORD_SHIFT] |= bitsOf(hash)
  }

  /** Forgets the hashes from `from` up to `to`, which are the bounds of a shard. */
  clear(from: number, to: number): void {
    this.words.fill(0, from >> WORD_SHIFT, to >> WORD_SHIFT)
  }
}
