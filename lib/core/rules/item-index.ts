// Finds which item of a rule matched. The compiled rule cannot tell, since it merges its ranges.
import type { Address } from '../address/address'
import { rangeSetOf } from '../address/parse-range'
import { type Family, type Span, spansOf, valueOfAddress } from '../address/spans'
import { isLiteralRange, LIST_NAME } from '../lists/items'
import type { Matcher } from '../lists/matcher'
import type { RangeRegistry } from '../lists/registry'

interface Range {
  readonly item: string
  readonly family: Family
  readonly span: Span
}

export function rangeOf(item: string): Range {
  const set = rangeSetOf([item])
  const family = set.ipv4.bounds.length > 0 ? 4 : 6
  const [span] = spansOf(set, family)
  return { item, family, span }
}

/** Sorts the ranges, and drops each that lies within another. Their ends then ascend too. */
function outermost(ranges: Range[]): Range[] {
  ranges.sort(({ span: a }, { span: b }) => Number(a[0] - b[0]) || Number(b[1] - a[1]))
  const kept: Range[] = []
  for (const range of ranges) {
    const previous = kept.at(-1)
    if (previous === undefined || range.span[1] > previous.span[1]) kept.push(range)
  }
  return kept
}

function search(ranges: readonly Range[], value: bigint): string | null {
  let low = 0
  let high = ranges.length
  while (low < high) {
    const middle = (low + high) >> 1
    if (ranges[middle].span[1] < value) low = middle + 1
    else high = middle
  }
  return low < ranges.length && ranges[low].span[0] <= value ? ranges[low].item : null
}

/** The names and ranges of one rule, each by itself. They must have compiled together before. */
export class ItemIndex {
  private readonly names: Array<[item: string, matcher: Matcher]>
  private readonly ranges: Record<Family, Range[]>

  constructor(items: readonly string[], option: string, registry: RangeRegistry) {
    const names = items.filter((item) => LIST_NAME.test(item))
    this.names = names.map((name) => [name, registry.named(name, option)])
    const ranges = items.filter(isLiteralRange).map(rangeOf)
    this.ranges = {
      4: outermost(ranges.filter(({ family }) => family === 4)),
      6: outermost(ranges.filter(({ family }) => family === 6)),
    }
  }

  /** The first name that holds the address, or else an outermost range that does. */
  itemHolding(address: Address): string | null {
    const named = this.names.find(([, matcher]) => matcher.has(address))
    return named?.[0] ?? search(this.ranges[address.family], valueOfAddress(address))
  }
}
