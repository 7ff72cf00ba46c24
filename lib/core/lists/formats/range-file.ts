import { setImmediate as nextTurn } from 'node:timers/promises'
import { Address } from '../../address/address'
import { parseBareAddress } from '../../address/parse'
import { addRange, RangeSyntaxError } from '../../address/parse-range'
import { type RangeSet, RangeSetBuilder } from '../../address/range-set'
import { messageOf } from '../../options/errors'
import { decodeText } from './decode-text'

export const MAX_ENTRIES = 2_000_000
// No range is this long, and it bounds the work that a line can cause.
const MAX_ITEM_LENGTH = 256
// A refresh must not hold up requests while it parses.
const STEPS_PER_TURN = 10_000

// A line end; a comment; a range, which may have spaces round its dash; a dash alone; or separators.
// Quotes and stray byte order marks (from joined files) count as separators.
const TOKEN = /(\r\n?|\n)|([#;])[^\r\n]*|([^\s,"'#;–-]{1,257}(?:[ \t]{0,32}[-–][ \t]{0,32}[^\s,"'#;–-]{1,257})?|[-–])|(?:[^\S\r\n]|[,"']){1,256}/y
const SPACED_DASH = /[ \t]*[-–][ \t]*/
// A comment that begins with what may be a range, and no words after it.
const FIELD_AFTER_SEMICOLON = /^;[\s;"']{0,32}([\da-f.:]{2,45})(?:\/\d{1,3}|\s{0,32}[-–]\s{0,32}[\da-f.:]{2,45})?[\s"']{0,32}(?:$|[;,#])/i

/** An item, and the line on which it stands if that is known. */
type Entry = [item: string, line: number | undefined]

function isAnotherRange (comment: string): boolean {
  const field = FIELD_AFTER_SEMICOLON.exec(comment)
  return field !== null && parseBareAddress(field[1], new Address())
}

/** Yields `null` for what is not an item, so that the caller can pace itself. */
function* textEntries (text: string): Generator<Entry | null> {
  const token = new RegExp(TOKEN)
  let line = 1
  let lineOfLastItem = 0
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    const [whole, lineEnd, commentMark, item] = match
    if (lineEnd !== undefined) line++
    // Silently dropping the rest of "1.2.3.4;5.6.7.8" would leave a deny list short.
    if (commentMark === ';' && line === lineOfLastItem && isAnotherRange(whole)) {
      throw new Error(`line ${line}: ";" starts a comment, so it cannot separate addresses. Use commas or new lines.`)
    }
    if (item === undefined) {
      yield null
    } else {
      lineOfLastItem = line
      yield [item, line]
    }
  }
}

function* jsonEntries (items: unknown[], text: string): Generator<Entry> {
  const lineEnd = /\r\n?|\n/g
  let position = 0
  let line = 1
  let nextLineEnd = lineEnd.exec(text)
  for (const [index, item] of items.entries()) {
    if (typeof item !== 'string') throw new Error(`item ${index + 1} of the JSON array is not a string`)
    // Items stand in the text in their order. Once one is not found (it has escapes), lines are no longer known.
    if (position >= 0) position = text.indexOf(`"${item}"`, position)
    for (; nextLineEnd !== null && nextLineEnd.index < position; nextLineEnd = lineEnd.exec(text)) line++
    yield [item.trim(), position < 0 ? undefined : line]
    if (position >= 0) position += item.length
  }
}

function parseJson (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const position = /at position (\d+)/.exec(messageOf(error))?.[1]
    const where = position === undefined ? '' : `line ${text.slice(0, Number(position)).split('\n').length}: `
    throw new Error(`${where}it starts like JSON, but is not valid JSON`, { cause: error })
  }
}

function entriesOf (text: string, extract?: (body: unknown) => unknown[]): Iterable<Entry | null> {
  const opening = /\S/.exec(text)?.[0]
  if (opening === '<') throw new Error('line 1: it is an HTML or XML page, not a list of ranges')
  if (opening !== '[' && opening !== '{') return textEntries(text)
  const body = parseJson(text)
  if (Array.isArray(body)) return jsonEntries(body, text)
  if (extract === undefined) throw new Error('it is a JSON object; a list in JSON must be an array of strings')
  return jsonEntries(extract(body), text)
}

/**
 * Reads a list of ranges, in text or JSON. One bad item fails the whole list.
 * `extract` finds the ranges in a vendor's JSON object.
 */
export async function parseRangeFile (bytes: Buffer, extract?: (body: unknown) => unknown[]): Promise<RangeSet> {
  const builder = new RangeSetBuilder()
  let count = 0
  let steps = 0
  for (const entry of entriesOf(decodeText(bytes), extract)) {
    if (++steps % STEPS_PER_TURN === 0) await nextTurn()
    if (entry === null) continue
    if (++count > MAX_ENTRIES) throw new Error(`it has more than ${MAX_ENTRIES.toLocaleString('en')} entries, which is the limit. Split it into several lists.`)
    const [item, line] = entry
    try {
      if (item.length > MAX_ITEM_LENGTH) throw new RangeSyntaxError(item, 'It is too long.')
      addRange(builder, item.replace(SPACED_DASH, '-'))
    } catch (error) {
      throw new Error(`${line === undefined ? `item ${count}` : `line ${line}`}: ${messageOf(error)}`, { cause: error })
    }
  }
  if (count === 0) throw new Error('the list is empty')
  return builder.build()
}
