// The start of a source, which is all that the choice of its format goes by.
import type { Text } from '../decode-text'
import { type Located, readJsonValues } from '../json-stream'
import { forEachLine } from '../lines'

const SAMPLE_LENGTH = 65_536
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
  // Comments have an allowance of their own, so that a long licence cannot fill the sample.
  const length = { comments: 0, rows: 0 }
  function take(text: string, line: number): boolean {
    const kind = /^\s*(?:[#;]|\/\/)/.test(text) ? 'comments' : 'rows'
    if (text.trim() === '' || length[kind] > SAMPLE_LENGTH)
      return kind === 'rows' && text.trim() !== ''
    lines.push({ text, line })
    length[kind] += text.length + 16
    return false
  }
  // The start of a long line may end within an address, and is not blank even if it looks so.
  await forEachLine(text, take, (start, line) =>
    take(start.replace(/(?<=[\s,])[^\s,]{1,99}$/, '').trimEnd() || '#', line),
  )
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
    return values.push({ value, line, item }) > 1 && length > SAMPLE_LENGTH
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
