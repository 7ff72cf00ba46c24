// What is valid in a typed list, but is probably a mistake.
import { Address } from '../../address/address'
import { LOCAL_BLOCKS } from '../../address/kind'
import { parseBareAddress } from '../../address/parse'
import { valueOfAddress } from '../../address/spans'
import { addressOf, type Entry, readEntry } from '../editable/entry'
import type { TypedLine } from './lines'
import type { Remark } from './remark'

/** As many addresses as a /8 of IPv4, and a /16 of IPv6. */
const WIDEST_USUAL = { 4: 2n ** 24n, 6: 2n ** 112n }
/** No host lives here. Such an item is often a mask that did not join the address before it. */
const UNUSED_BLOCKS = ['0.0.0.0/8', '240.0.0.0/4']

const IPV4_LIKE = /\b\d+(?:\.(?:\d+|\*)){3}/g
const IPV6_LIKE = /\b[\da-f]+(?:::?[\da-f]+)*(?:::)?/gi
const WORDS_ROUND_TAB = /(?<![^\s,])([^\s,]+)\t(?=([^\s,]+))/g

export function readNonPublicBlocks(): Entry[] {
  return [...Object.values(LOCAL_BLOCKS), UNUSED_BLOCKS].flat().map(readEntry)
}

export function warningsAboutRange(item: string, range: Entry, nonPublicBlocks: Entry[]): Remark[] {
  const warnings: Remark[] = []
  const ends = [range.first, range.last].map(addressOf)
  if (nonPublicBlocks.some((block) => ends.every((end) => block.has(end)))) {
    const message = 'No visitor from the internet has such an address.'
    warnings.push({ item, code: 'not-public', message })
  }
  const [first, last] = ends.map(valueOfAddress)
  if (last - first >= WIDEST_USUAL[range.family]) {
    const message = range.text.endsWith('/0')
      ? `This range admits everyone who comes over IPv${range.family}.`
      : 'This range is far wider than the network of one organization.'
    warnings.push({ item, code: 'very-wide', message })
  }
  return warnings
}

const isAddress = (text: string): boolean => parseBareAddress(text, new Address())

/** Whether both are single addresses of one family, and the second is the higher. */
export function areRising(first: string, second: string): boolean {
  if (!isAddress(first) || !isAddress(second)) return false
  const [from, to] = [first, second].map((text) => addressOf(readEntry(text).first))
  return from.family === to.family && valueOfAddress(from) < valueOfAddress(to)
}

function holdsAddress(comment: string): boolean {
  return [...comment.matchAll(IPV4_LIKE), ...comment.matchAll(IPV6_LIKE)].some(([word]) =>
    isAddress(word.replaceAll('*', '0')),
  )
}

export function warningsAboutLine({ content, items, comment }: TypedLine): Remark[] {
  if (items.length === 0) {
    const message = 'The address on this line is not used, since # starts a comment.'
    return holdsAddress(comment) ? [{ item: comment.trimEnd(), code: 'in-comment', message }] : []
  }
  // A word beside a tab is no item of its own if it is a netmask, or one end of an interval.
  const wholeItems = new Set(items)
  return [...content.matchAll(WORDS_ROUND_TAB)]
    .filter(([, from, to]) => wholeItems.has(from) && wholeItems.has(to) && areRising(from, to))
    .map(([, from, to]) => ({
      item: `${from} ${to}`,
      code: 'maybe-interval',
      message: `These are two single addresses, so write ${from}-${to} if you mean all between them too.`,
    }))
}
