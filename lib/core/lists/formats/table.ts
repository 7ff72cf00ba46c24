// Tables as spreadsheets save them and people type them.
import type { Text } from './decode-text'
import { type Entries, ListError } from './entries'
import { forEachLine, MAX_LINE_LENGTH, type VisitLine } from './lines'
import { hiddenRow } from './plain'
import { type Columns, RowReader } from './rows'
import { ADDRESS_LIKE, holdsRanges } from './words'

export const SEPARATORS = ['\t', ';', '|', ',']
export const SPACES = ' '
/** The separator of a table with one column. */
export const NO_SEPARATOR = '\0'

const COMMENT_LINE = /^\s*(?:#|\/\/)/
const FINAL_COMMENT = /\s#\s[^\t;|,]{0,200}$/

export interface Table {
  readonly separator: string
  readonly header: string | undefined
  /** The line of the first row with a range. */
  readonly firstLine: number
  readonly columns: Columns
}

/** A quote opens a cell only at its start, and "" stands for a quote within one. */
function splitQuoted(row: string, separator: string): { cells: string[]; isOpen: boolean } {
  const cells: string[] = []
  let cell = ''
  let isOpen = false
  let atStart = true
  for (let position = 0; position < row.length; position++) {
    const character = row[position]
    if (isOpen && row.startsWith('""', position)) {
      cell += '"'
      position++
    } else if (character === '"' && (isOpen || atStart)) {
      if (!isOpen) cell = ''
      isOpen = !isOpen
    } else if (isOpen || character !== separator) {
      cell += character
    } else if (separator !== SPACES || cell !== '') {
      cells.push(cell.trim())
      cell = ''
    }
    atStart = !isOpen && (character === separator || (atStart && /[\s=]/.test(character)))
  }
  return { cells: [...cells, cell.trim()], isOpen }
}

export function cellsOf(row: string, separator: string): string[] {
  if (row.includes('"')) return splitQuoted(row, separator).cells
  const cells = separator === SPACES ? row.trim().split(/\s+/) : row.split(separator)
  return cells.map((cell) => cell.trim().replace(/^'|'$/g, ''))
}

/** A row of data may end with a comment. */
export function cellsOfData(row: string, separator: string): string[] {
  const uncommented = row.includes('"') ? row : row.replace(FINAL_COMMENT, '')
  return cellsOf(uncommented, separator)
}

/** A comment, nothing but separators, or the rule under a header. */
export function holdsNoRow(line: string, semicolonSeparates: boolean): boolean {
  if (COMMENT_LINE.test(line) || (!semicolonSeparates && /^\s*;/.test(line))) return true
  return /^[\s,;|"=+-]*$/.test(line.replace(/:-|-:/g, ''))
}

/** `#101,192.0.2.1` may be a ticket's row, or a row that is switched off. */
export function checkNoHiddenRow(row: string, line: number): void {
  const [, firstCell, others] = /^\s*#([^\s#][^\t;|,]*)([\t;|,].*)/.exec(row) ?? []
  if (others === undefined || ADDRESS_LIKE.test(firstCell) || !ADDRESS_LIKE.test(others)) return
  const cure = 'Put a space after the "#", or quotes round the cell.'
  throw new ListError(`this is a comment, or a row that starts with "#". ${cure}`, line)
}

export function hasOddQuotes(line: string): boolean {
  return line.includes('"') && line.split('"').length % 2 === 0
}

/** Joins the lines of a row in which a quoted cell has a line end. */
export class RowJoiner {
  private open: { text: string; line: number } | undefined

  constructor(private readonly visit: VisitLine) {}

  take(text: string, line: number): void {
    const isOdd = hasOddQuotes(text)
    const { open } = this
    if (open === undefined) {
      const mayOpen = isOdd && !COMMENT_LINE.test(text)
      const opens = mayOpen && SEPARATORS.some((separator) => splitQuoted(text, separator).isOpen)
      if (opens) this.open = { text, line }
      else this.visit(text, line)
      return
    }
    open.text += `\n${text}`
    // Text straight after the quote shows that it opens another cell, and closes none.
    const opensAnother = isOdd && /^[^"]*"[^\s;|,]/.test(text.replaceAll('""', ''))
    if (opensAnother || open.text.length > MAX_LINE_LENGTH) this.finish()
    if (!isOdd) return
    this.open = undefined
    this.visit(open.text, open.line)
  }

  finish(): void {
    if (this.open !== undefined) throw new ListError('a quote is never closed.', this.open.line)
  }
}

/** Confirms that the rest of a source is as empty as its start. */
export function readNoRows(text: Text): Promise<void> {
  return forEachLine(text, (row, line) => {
    if (holdsNoRow(row, false) || !ADDRESS_LIKE.test(row)) return
    throw new ListError('this row stands too far below its header. Move it up.', line)
  })
}

export async function readTable(text: Text, table: Table, entries: Entries): Promise<void> {
  const { separator, header, firstLine, columns } = table
  const rows = new RowReader(columns, entries)
  const joiner = new RowJoiner((row, line) => {
    const cells = cellsOfData(row, separator)
    const isRow =
      line >= firstLine || columns.ranges.some((column) => holdsRanges(cells[column] ?? ''))
    if (!isRow) return
    checkNoHiddenRow(row, line)
    if (holdsNoRow(row, separator === ';') || row.trim() === header?.trim()) return
    // Above the first row, only a line that starts with ";" can get this far.
    if (line < firstLine) throw hiddenRow(line)
    rows.read(cells, line)
  })
  await forEachLine(text, (line, number) => joiner.take(line, number))
  joiner.finish()
}
