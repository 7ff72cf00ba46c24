import { formatValue } from '../address/format-span'
import { lazyRangeSet } from '../address/parse-range'
import type { RangeSet } from '../address/range-set'
import { type Family, type Span, spanFrom, spansOf } from '../address/spans'
import type { Matcher } from './matcher'

const FAMILIES = [4, 6] as const
// The search for a shared address only feeds a warning, so it gives up before it causes a stall.
const MAX_OVERLAPS_TRIED = 200

// Where clients come from. A list that leaves out only private or reserved space still trusts them
// all.
const internet = lazyRangeSet([
  '1.0.0.0-9.255.255.255',
  '11.0.0.0-100.63.255.255',
  '100.128.0.0-126.255.255.255',
  '128.0.0.0-169.253.255.255',
  '169.255.0.0-172.15.255.255',
  '172.32.0.0-191.255.255.255',
  '193.0.0.0-197.255.255.255',
  '199.0.0.0-202.255.255.255',
  '204.0.0.0-223.255.255.255',
  '2000::/3',
])

/** The first value of the span that none of the sets holds. */
function firstGap(sets: RangeSet[], family: Family, [first, last]: Span): bigint | null {
  for (let next = first; next <= last;) {
    const holding = sets
      .map((set) => spanFrom(set, family, next))
      .find((span) => span?.[0] === next)
    if (holding === undefined || holding === null) return next
    next = holding[1] + 1n
  }
  return null
}

/** The first address family whose whole public space the matcher holds. */
export function familyCovered(matcher: Matcher): string | undefined {
  const sets = matcher.sets()
  const covered = FAMILIES.find((family) =>
    [...spansOf(internet(), family)].every((span) => firstGap(sets, family, span) === null),
  )
  return covered && `IPv${covered}`
}

/** Each stretch that both sets hold, and `null` for each try that found none. */
function* overlapsOf(few: RangeSet, many: RangeSet, family: Family): Generator<Span | null> {
  for (const [first, last] of spansOf(few, family)) {
    let span = spanFrom(many, family, first)
    while (span !== null && span[0] <= last) {
      const [start, end] = span
      yield [start, end < last ? end : last]
      span = spanFrom(many, family, end + 1n)
    }
    yield null
  }
}

function firstOutside(
  excepted: RangeSet[],
  overlaps: Iterable<Span | null>,
  family: Family,
): bigint | null {
  let tried = 0
  for (const overlap of overlaps) {
    const gap = overlap === null ? null : firstGap(excepted, family, overlap)
    if (gap !== null) return gap
    tried++
    if (tried === MAX_OVERLAPS_TRIED) break
  }
  return null
}

/** An address that `few` and `many` both hold, and `except` does not. */
export function sharedAddress(
  few: Matcher,
  many: Matcher,
  except: Matcher | null,
): string | undefined {
  const excepted = except?.sets() ?? []
  for (const family of FAMILIES) {
    for (const fewSet of few.sets()) {
      for (const manySet of many.sets()) {
        const shared = firstOutside(excepted, overlapsOf(fewSet, manySet, family), family)
        if (shared !== null) return formatValue(shared, family)
      }
    }
  }
  return undefined
}
