import { formatAddress } from '../address/format'
import { lazyRangeSet } from '../address/parse-range'
import type { RangeSet } from '../address/range-set'
import { addressOfValue, type Family, type Span, spanFrom, spansOf } from '../address/spans'
import type { Matcher } from './matcher'

const FAMILIES = [4, 6] as const
// A warning is not worth a stall.
const MAX_OVERLAPS_TRIED = 200

// Where clients come from. A list that leaves out only private or reserved space still trusts them all.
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
    for (
      let span = spanFrom(many, family, first);
      span !== null && span[0] <= last;
      span = spanFrom(many, family, span[1] + 1n)
    ) {
      yield [span[0], span[1] < last ? span[1] : last]
    }
    yield null
  }
}

/** An address that `few` and `many` both hold, and `except` does not. */
export function sharedAddress(
  few: Matcher,
  many: Matcher,
  except: Matcher | null,
): string | undefined {
  for (const [family, left, right] of FAMILIES.flatMap((each) =>
    few.sets().flatMap((one) => many.sets().map((other) => [each, one, other] as const)),
  )) {
    let tried = 0
    for (const overlap of overlapsOf(left, right, family)) {
      const gap = overlap && firstGap(except?.sets() ?? [], family, overlap)
      if (gap !== null) return formatAddress(addressOfValue(gap, family))
      if (++tried === MAX_OVERLAPS_TRIED) break
    }
  }
  return undefined
}
