import { formatAddress } from './format'
import { addressOfValue, type Family, type Span } from './spans'

/** One end of a span, as an address. */
export function formatValue(value: bigint, family: Family): string {
  return formatAddress(addressOfValue(value, family))
}

/** A span as a range: an address or a block where it is one, and otherwise `first-last`. */
export function formatSpan([first, last]: Span, family: Family): string {
  const start = formatValue(first, family)
  const hosts = last - first
  if (hosts === 0n) return start
  const isBlock = (hosts & (hosts + 1n)) === 0n && (first & hosts) === 0n
  if (!isBlock) return `${start}-${formatValue(last, family)}`
  const addressBits = family === 4 ? 32 : 128
  const hostBits = hosts.toString(2).length
  return `${start}/${addressBits - hostBits}`
}
