// Range sets as plain numbers: slow, for checks and files, and never for a request.
import { Address } from './address'
import type { RangeSet } from './range-set'

export type Family = 4 | 6
export type Span = readonly [first: bigint, last: bigint]

function valueAt(bounds: Uint32Array, at: number, words: number): bigint {
  let value = 0n
  for (let word = 0; word < words; word++) value = (value << 32n) | BigInt(bounds[at + word])
  return value
}

function layoutOf(
  set: RangeSet,
  family: Family,
): { count: number; spanAt: (interval: number) => Span } {
  const { bounds } = family === 4 ? set.ipv4 : set.ipv6
  const words = family === 4 ? 1 : 4
  return {
    count: bounds.length / words / 2,
    spanAt: (interval) => [
      valueAt(bounds, interval * 2 * words, words),
      valueAt(bounds, (interval * 2 + 1) * words, words),
    ],
  }
}

export function* spansOf(set: RangeSet, family: Family): Generator<Span> {
  const { count, spanAt } = layoutOf(set, family)
  for (let interval = 0; interval < count; interval++) yield spanAt(interval)
}

/** The set's first interval that does not end below `value`. */
export function spanReaching(set: RangeSet, family: Family, value: bigint): Span | null {
  const { count, spanAt } = layoutOf(set, family)
  let low = 0
  for (let high = count; low < high;) {
    const middle = (low + high) >> 1
    if (spanAt(middle)[1] < value) low = middle + 1
    else high = middle
  }
  return low === count ? null : spanAt(low)
}

/** The part of that interval that is not below `value`. */
export function spanFrom(set: RangeSet, family: Family, value: bigint): Span | null {
  const span = spanReaching(set, family, value)
  return span && [span[0] > value ? span[0] : value, span[1]]
}

export function valueOfAddress({ family, word0, word1, word2, word3 }: Address): bigint {
  const words = family === 4 ? [word0] : [word0, word1, word2, word3]
  return words.reduce((value, word) => (value << 32n) | BigInt(word >>> 0), 0n)
}

export function addressOfValue(value: bigint, family: Family): Address {
  const word = (shift: bigint): number => Number(BigInt.asIntN(32, value >> shift))
  return family === 4
    ? new Address().setIpv4(word(0n))
    : new Address().setIpv6(word(96n), word(64n), word(32n), word(0n))
}
