// Reads ranges that a stranger typed. Unlike the options, they can name nothing of the operator's.
import { RangeSyntaxError } from '../address/parse-range'
import { addressOf, type Entry, readEntry } from './editable/entry'
import { isLiteralRange } from './items'
import { type TypedLine, typedLinesOf } from './typed/lines'
import type { Remark } from './typed/remark'
import {
  areRising,
  readNonPublicBlocks,
  warningsAboutLine,
  warningsAboutRange,
} from './typed/warnings'

const MAX_ITEMS = 10_000
const MAX_CHARACTERS = 1_000_000

const BARE_NUMBERS = /^\d+(?:-\d+)?$/
const SHORT_INTERVAL = /^((\d+\.\d+\.\d+\.)\d+)-(\d+)$/

/**
 * What `parseRanges` gives.
 * @example const { ranges, errors, warnings }: ParsedRanges = parseRanges('203.0.113.0/24')
 */
export interface ParsedRanges {
  /** In their normal spelling, without repeats. `null` if there is any error. */
  readonly ranges: string[] | null
  readonly errors: Remark[]
  readonly warnings: Remark[]
}

const NOT_TEXT: Remark = { item: '', code: 'not-text', message: 'Give the ranges as text.' }
const TOO_LONG: Remark = {
  item: '',
  code: 'too-long',
  message: 'Give at most 10,000 ranges, in at most a million characters.',
}

/** Gives the input as one text, or why it is refused whole. */
function textOf(input: unknown): string | Remark {
  const parts: unknown[] = Array.isArray(input) ? input : [input]
  if (parts.length > MAX_CHARACTERS) return TOO_LONG
  let characters = 0
  for (const part of parts) {
    if (typeof part !== 'string') return NOT_TEXT
    characters += part.length
    if (characters > MAX_CHARACTERS) return TOO_LONG
  }
  return parts.join('\n')
}

/** Gives the lines, or why the text is refused whole. */
function linesOf(text: string): TypedLine[] | Remark {
  const lines: TypedLine[] = []
  let items = 0
  for (const line of typedLinesOf(text)) {
    items += line.items.length
    if (items > MAX_ITEMS) return TOO_LONG
    lines.push(line)
  }
  return lines
}

function asOneSentence(text: string): string {
  return text.replace(/\. ([A-Z])/g, (_, letter: string) => `; ${letter.toLowerCase()}`)
}

/** `203.0.113.7/8` is more likely a slip than a wish for sixteen million addresses. */
function hostBitsIn(item: string, block: Entry): Remark | null {
  const address = readEntry(item.split('/')[0])
  if (addressOf(address.first).equals(addressOf(block.first))) return null
  const message = `Write ${address.text} for that one address, or ${block.text} for the whole block.`
  return { item, code: 'host-bits', message }
}

/** Advice on the slips for which the operator's diagnosis would puzzle this reader. */
function plainAdviceOn(item: string): string | null {
  if (BARE_NUMBERS.test(item)) {
    return 'Write an IP address or a range, and not a port or another number.'
  }
  if (item.startsWith('-')) return 'Remove the dash at the start, or put a whole address before it.'
  const short = SHORT_INTERVAL.exec(item)
  if (short === null) return null
  const [, first, network, host] = short
  return areRising(first, network + host)
    ? `Write both ends in full, as in ${first}-${network}${host}.`
    : 'Write both ends as whole addresses, with the lower one first.'
}

/** Gives the range, or the error. */
function readItem(item: string): Entry | Remark {
  if (item.includes('://')) {
    return { item, code: 'url', message: 'Write an IP address or a range, and not a URL.' }
  }
  if (!isLiteralRange(item)) {
    return { item, code: 'name', message: 'Write an IP address or a range, and not a name.' }
  }
  try {
    const range = readEntry(item)
    return hostBitsIn(item, range) ?? range
  } catch (error) {
    // Stryker disable next-line ConditionalExpression: only a bug throws anything else.
    if (!(error instanceof RangeSyntaxError)) throw error
    return { item, code: 'invalid', message: plainAdviceOn(item) ?? asOneSentence(error.problem) }
  }
}

/**
 * Reads addresses, blocks, intervals, netmasks and wildcards that a stranger typed, as a string or
 * an array of strings. It takes no names, and never throws. Blank input gives no ranges, and
 * anything that is not text is an error.
 * @example const { ranges, errors, warnings } = parseRanges(request.body.allowList)
 */
export function parseRanges(input: unknown): ParsedRanges {
  const text = textOf(input)
  const lines = typeof text === 'string' ? linesOf(text) : text
  if (!Array.isArray(lines)) return { ranges: null, errors: [{ ...lines }], warnings: [] }

  const nonPublicBlocks = readNonPublicBlocks()
  const ranges = new Set<string>()
  const errors: Remark[] = []
  const warnings: Remark[] = []
  for (const line of lines) {
    const onThisLine = (remark: Remark): Remark => ({ ...remark, line: line.number })
    for (const item of line.items) {
      const read = readItem(item)
      if ('code' in read) {
        errors.push(onThisLine(read))
        continue
      }
      ranges.add(read.text)
      warnings.push(...warningsAboutRange(item, read, nonPublicBlocks).map(onThisLine))
    }
    warnings.push(...warningsAboutLine(line).map(onThisLine))
  }
  return { ranges: errors.length === 0 ? [...ranges] : null, errors, warnings }
}
