// The start of a source, which is all that the choice of its format goes by.
import type { Text } from '../decode-text'
import { type Located, readJsonValues } from '../json-stream'
import { forEachLine } from '../lines'
import { hasOddQuotes, holdsNoRow } from '../table'
import { ADDRESS_LIKE } from '../words'

const SAMPLE_LENGTH = 16_384
// Each line counts for this many more characters, so that short lines are not too many.
const COST_OF_A_LINE = 16
const LEADING_COMMENTS = /^(?:\s+|(?:#|;|\/\/).*|\/\*[^]*?\*\/)*/

export interface Line {
  readonly text: string
  readonly line: number
}

export interface Sample {
  /** The first lines that are not blank. */
  readonly lines: readonly Line[]
  /** The first of them that is no comment. */
  readonly opening: string
  /** If that opens an array or an object: the first values, or the array's first items. */
  readonly values?: readonly Located[]
}

async function firstLinesOf(text: Text): Promise<Line[]> {
  const lines: Line[] = []
  // Comments above the data have an allowance of their own, so that they cannot fill the sample.
  const used = { preamble: 0, rows: 0 }
  let hasDataBegun = false

  /** Gives `true` when the sample is full. */
  function take(text: string, line: number): boolean {
    if (text.trim() === '') return false
    const part = !hasDataBegun && holdsNoRow(text, false) ? 'preamble' : 'rows'
    if (used[part] > SAMPLE_LENGTH) return part === 'rows'
    // In a cell that a quote has left open, no line is a comment.
    if (part === 'rows' && (hasOddQuotes(text) || ADDRESS_LIKE.test(text))) hasDataBegun = true
    used[part] += text.length + COST_OF_A_LINE
    lines.push({ text, line })
    return false
  }

  function takeStartOfLongLine(start: string, line: number): void {
    const wholeWords = start.replace(/(?<=[\s,])[^\s,]{1,99}$/, '')
    lines.push({ text: wholeWords, line })
  }

  await forEachLine(text, take, takeStartOfLongLine)
  return lines
}

async function firstValuesOf(text: Text): Promise<Located[]> {
  const values: Located[] = []
  let length = 0
  async function* counted(): AsyncGenerator<string> {
    for await (const piece of text()) {
      length += piece.length
      yield piece
    }
  }
  // A second value shows that the first is not the whole document.
  await readJsonValues(counted, (value, line, item) => {
    values.push({ value, line, item })
    return values.length > 1 && length > SAMPLE_LENGTH
  })
  return values
}

export async function sampleOf(text: Text, mayBeJson: boolean): Promise<Sample> {
  const lines = await firstLinesOf(text)
  const joined = lines.map((line) => line.text).join('\n')
  const [opening] = joined.replace(LEADING_COMMENTS, '').split('\n', 1)
  if (!mayBeJson || !/^[[{]/.test(opening)) return { lines, opening }
  return { lines, opening, values: await firstValuesOf(text) }
}
