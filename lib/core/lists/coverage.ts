import { Address } from '../address/address'
import { parseBareAddress } from '../address/parse'
import type { RangeSet } from '../address/range-set'
import type { Matcher } from './matcher'

// Where clients come from. A list that leaves out only private or reserved space still trusts them all.
const INTERNET = {
  IPv4: [
    ['1.0.0.0', '9.255.255.255'], ['11.0.0.0', '100.63.255.255'], ['100.128.0.0', '126.255.255.255'],
    ['128.0.0.0', '169.253.255.255'], ['169.255.0.0', '172.15.255.255'], ['172.32.0.0', '191.255.255.255'],
    ['193.0.0.0', '197.255.255.255'], ['199.0.0.0', '202.255.255.255'], ['204.0.0.0', '223.255.255.255'],
  ],
  IPv6: [['2000::', '3fff:ffff:ffff:ffff:ffff:ffff:ffff:ffff']],
}

function valueOfWords (words: Iterable<number>): bigint {
  return [...words].reduce((value, word) => value << 32n | BigInt(word >>> 0), 0n)
}

function valueOfText (text: string, scratch: Address): bigint {
  parseBareAddress(text, scratch)
  return valueOfWords(scratch.family === 4 ? [scratch.word0] : [scratch.word0, scratch.word1, scratch.word2, scratch.word3])
}

function covers (sets: RangeSet[], first: string, last: string): boolean {
  const address = new Address()
  const lastValue = valueOfText(last, address)
  for (let next = valueOfText(first, address); next <= lastValue;) {
    const word = (shift: bigint): number => Number(BigInt.asIntN(32, next >> shift))
    if (address.family === 4) address.setIpv4(word(0n))
    else address.setIpv6(word(96n), word(64n), word(32n), word(0n))
    const end = sets.find((set) => set.has(address))?.endOfInterval(address)
    if (end === undefined || end === null) return false
    next = valueOfWords(end) + 1n
  }
  return true
}

/** The first address family whose whole public space the matcher holds. */
export function familyCovered (matcher: Matcher): string | undefined {
  const sets = matcher.sets()
  return Object.entries(INTERNET).find(([, spans]) => spans.every(([first, last]) => covers(sets, first, last)))?.[0]
}
