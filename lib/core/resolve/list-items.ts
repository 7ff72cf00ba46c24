// Comma-separated headers are read from the right, one item at a time. What is further left is
// never looked at.
import { Address } from '../address/address'
import { scanIpv4Backward } from '../address/ipv4'
import { parseEndpoint } from '../address/parse'
import type { Headers } from './types'

const COMMA = 0x2c
const MAX_QUICK_SEARCH = 64

/**
 * Parses the item that ends at `end` into `into`. It gives the position at which the item starts,
 * or that position's complement (`~start`, which is negative) if the item is not an address.
 */
export type ReadItem = (text: string, end: number, into: Address, headers: Headers) => number

export interface Item {
  /** As it was written. */
  readonly text: string
  readonly address: Address | null
  readonly start: number
}

function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x09
}

/** Where the last item before `position` ends, or 0. Empty items do not count. */
export function endOfItem(text: string, position: number): number {
  let end = position
  for (; end > 0; end--) {
    const code = text.charCodeAt(end - 1)
    if (code !== COMMA && !isSpace(code)) break
  }
  return end
}

/** Where the text of the item that ends at `end` starts. */
export function startOfItem(text: string, end: number): number {
  // `indexOf` is several times as quick as `lastIndexOf`, and is enough to recognise the first
  // item. `>>> 0` turns its -1 for "no comma" into a position beyond any end.
  const isFirstItem = end <= MAX_QUICK_SEARCH && text.indexOf(',') >>> 0 >= end
  let start = isFirstItem ? 0 : text.lastIndexOf(',', end - 1) + 1
  while (isSpace(text.charCodeAt(start))) start++
  return start
}

/** What a `ReadItem` returns for the item at `start`. 0.0.0.0 and :: count as no address. */
export function itemAt(start: number, parsed: boolean, address: Address): number {
  return parsed && !address.isUnspecified() ? start : ~start
}

export function readPlainItem(text: string, end: number, into: Address): number {
  // A bare IPv4 address is found and parsed in one pass.
  let start = scanIpv4Backward(text, 0, end, into)
  if (start >= 0) {
    while (start > 0 && isSpace(text.charCodeAt(start - 1))) start--
    if (start === 0 || text.charCodeAt(start - 1) === COMMA) return itemAt(start, true, into)
  }
  start = startOfItem(text, end)
  return itemAt(start, parseEndpoint(text, start, end, into), into)
}

/** The items from `end` leftward, as far as `floor`. */
export function* itemsFromRight(
  readItem: ReadItem,
  text: string,
  headers: Headers,
  end = text.length,
  floor = 0,
): Generator<Item> {
  for (let next = endOfItem(text, end); next > floor;) {
    const address = new Address()
    const found = readItem(text, next, address, headers)
    const start = found < 0 ? ~found : found
    yield { text: text.slice(start, next).trim(), address: found < 0 ? null : address, start }
    next = endOfItem(text, start)
  }
}
