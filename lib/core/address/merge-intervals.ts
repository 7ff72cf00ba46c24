// Intervals lie flat in an array: the `words` words of a first address, then those of the last.
import { inSlices, type Steps } from './steps'

// Below this, the built-in sort is over within one step.
const MIN_RADIX_COUNT = 1024
const DIGIT_BITS = 11
const DIGIT_MASK = 2 ** DIGIT_BITS - 1

function compare(
  left: Uint32Array,
  leftAt: number,
  right: Uint32Array,
  rightAt: number,
  words: number,
): number {
  for (let word = 0; word < words; word++) {
    if (left[leftAt + word] !== right[rightAt + word]) {
      return left[leftAt + word] < right[rightAt + word] ? -1 : 1
    }
  }
  return 0
}

interface Keyed {
  readonly order: Uint32Array
  readonly keys: Uint32Array
}

/** One stable pass of a radix sort. */
function* sortByDigit(source: Keyed, target: Keyed, shift: number): Steps<void> {
  const offsets = new Uint32Array(DIGIT_MASK + 2)
  yield* inSlices(source.keys.length, (from, to) => {
    for (let at = from; at < to; at++) offsets[((source.keys[at] >>> shift) & DIGIT_MASK) + 1]++
  })
  for (let digit = 1; digit < offsets.length; digit++) offsets[digit] += offsets[digit - 1]
  yield* inSlices(source.keys.length, (from, to) => {
    for (let at = from; at < to; at++) {
      const offset = offsets[(source.keys[at] >>> shift) & DIGIT_MASK]++
      target.keys[offset] = source.keys[at]
      target.order[offset] = source.order[at]
    }
  })
}

/**
 * Where each interval stands, in the order of their first addresses. A radix sort, since the
 * built-in one cannot pause.
 */
function* sortedPositions(pairs: Uint32Array, words: number): Steps<Uint32Array> {
  const count = pairs.length / words / 2
  const order = new Uint32Array(count)
  yield* inSlices(count, (from, to) => {
    for (let at = from; at < to; at++) order[at] = at * words * 2
  })
  if (count < MIN_RADIX_COUNT) {
    return order.sort((left, right) => compare(pairs, left, pairs, right, words))
  }

  let sorted: Keyed = { order, keys: new Uint32Array(count) }
  let spare: Keyed = { order: new Uint32Array(count), keys: new Uint32Array(count) }
  for (let word = words - 1; word >= 0; word--) {
    const { keys, order: positions } = sorted
    yield* inSlices(count, (from, to) => {
      for (let at = from; at < to; at++) keys[at] = pairs[positions[at] + word]
    })
    for (let shift = 0; shift < 32; shift += DIGIT_BITS) {
      yield* sortByDigit(sorted, spare, shift)
      ;[sorted, spare] = [spare, sorted]
    }
  }
  return sorted.order
}

/** Makes intervals that are in any order, and overlap freely, sorted and disjoint. */
export function* mergeIntervals(pairs: Uint32Array, words: number): Steps<Uint32Array> {
  const order = yield* sortedPositions(pairs, words)
  const merged = new Uint32Array(pairs.length)
  let length = 0
  yield* inSlices(order.length, (from, to) => {
    for (const at of order.subarray(from, to)) {
      if (length === 0 || compare(pairs, at, merged, length - words, words) > 0) {
        for (let word = 0; word < 2 * words; word++) merged[length++] = pairs[at + word]
      } else if (compare(pairs, at + words, merged, length - words, words) > 0) {
        for (let word = 0; word < words; word++) {
          merged[length - words + word] = pairs[at + words + word]
        }
      }
    }
  })
  if (length === merged.length) return merged
  const exact = new Uint32Array(length)
  yield* inSlices(length, (from, to) => exact.set(merged.subarray(from, to), from))
  return exact
}
