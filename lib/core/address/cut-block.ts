// A text that is cut short can turn 203.0.113.0/24 into 203.0.113.0/2, which is still a valid
// block.
import { quote } from '../text'
import { Address } from './address'
import { formatValue } from './format-span'
import { parseBareAddress } from './parse'
import { lazyRangeSet, rangeSetOf } from './parse-range'
import { type Family, type Span, spanFrom, spansOf } from './spans'

const SHORTEST_USUAL_PREFIX = { 4: 8, 6: 16 }
const SHORT_PREFIX = /^(?:\d|1[0-5])$/

// Every stretch without a public address that is wide enough to hold a block with a short prefix.
const neverPublic = lazyRangeSet(['224.0.0.0/3', 'fc00::/7', 'fe80::/10', 'ff00::/8'])

interface WideBlock {
  readonly family: Family
  readonly prefixLength: number
  readonly span: Span
  readonly hasHostBits: boolean
}

function spanOf(range: string, family: Family): Span {
  const [span] = spansOf(rangeSetOf([range]), family)
  return span
}

/** `null` unless the item is a valid block whose prefix is shorter than the usual ones. */
function readWideBlock(item: string): WideBlock | null {
  const slash = item.indexOf('/')
  if (slash < 0) return null
  const prefix = item.slice(slash + 1)
  const prefixLength = Number(prefix)
  if (prefixLength >= SHORTEST_USUAL_PREFIX[item.includes(':') ? 6 : 4]) return null
  if (!SHORT_PREFIX.test(prefix)) return null

  const written = item.slice(0, slash)
  const address = new Address()
  if (!parseBareAddress(written, address) || address.isMapped()) return null
  const { family } = address
  const span = spanOf(item, family)
  return { family, prefixLength, span, hasHostBits: spanOf(written, family)[0] !== span[0] }
}

function holdsPublicAddress({ family, span: [first, last] }: WideBlock): boolean {
  const stretch = spanFrom(neverPublic(), family, first)
  if (stretch === null) return true
  const [stretchFirst, stretchLast] = stretch
  return stretchFirst > first || stretchLast < last
}

/**
 * Whether an item is a block with host bits under a prefix shorter than /8 (/16 in IPv6), and holds
 * a public address. It is false for anything that is no valid range.
 */
export function looksCut(item: string): boolean {
  const block = readWideBlock(item)
  return block !== null && block.hasHostBits && holdsPublicAddress(block)
}

/** What a block that `looksCut` really covers, and how to put it right. */
export function describeCutBlock(item: string): string {
  const block = readWideBlock(item)
  if (block === null) throw new RangeError(`${quote(item)} is not a block with a short prefix`)
  const [first, last] = block.span.map((end) => formatValue(end, block.family))
  return (
    `${quote(item)} covers every address from ${first} to ${last}, so its prefix length may ` +
    `have lost a digit. Correct it, or write ${first}/${block.prefixLength} if that is meant.`
  )
}
