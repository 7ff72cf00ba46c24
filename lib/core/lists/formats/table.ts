// Tables as spreadsheets save them and people type them.
import { quote } from '../../text'
import { ADDRESS_LIKE, holdsRanges, type Layout, RowReader, wordsOf } from './columns'
import type { Text } from './decode-text'
import { Entries, ListError } from './entries'
import { forEachLine, MAX_LINE_LENGTH } from './lines'

const SEPARATORS = ['\t', ';', '|', ',']
const SPACES = ' '
/** The separator of a table with one column. */
const NONE = '\0'
const MAX_LINES_ABOVE = 20
const NAMES_ADDRESSES =
  /\b(?:ip(?:v?[46])?|ad+res+e?|addr|cidr|range|net(?:work|z|zwerk)?|prefix|subnet|block|host|(?:allow|deny|block|black|white) ?list)(?:e?s|n)?\b/
// A host name, a name of ranges or a damaged address: an entry that would be lost if it passed for a title.
const NO_TITLE =
  /^(?:[^\p{L}]*\d[^\p{L}]*|[\w-]+(?:\.[\w-]+)+|[\da-f]*:[\da-f:/]+|localhost|loopback|private|linklocal|cgnat|internal|any|all)$/iu

/** `null` if a quote is left open. */
function splitRow(row: string, separator: string): string[] | null {
  const splitter = separator === SPACES ? /\s+/ : separator
  if (!row.includes('"'))
    return (separator === SPACES ? row.trim() : row)
      .split(splitter)
      .map((cell) => cell.trim().replace(/^'|'$/g, ''))
  const cells = ['']
  // A quote opens a cell only at its start, and "" stands for a quote within one.
  for (let position = 0, quoted = false, atStart = true; position <= row.length; position++) {
    const character = row[position]
    const last = cells.length - 1
    if (character === undefined) return quoted ? null : cells.map((cell) => cell.trim())
    if (quoted && character === '"' && row[position + 1] === '"') cells[last] += row[position++]
    else if (character === '"' && (quoted || atStart))
      [quoted, cells[last]] = [!quoted, quoted ? cells[last] : '']
    else if (quoted || character !== separator) cells[last] += character
    else if (separator !== SPACES || cells[last] !== '') cells.push('')
    atStart = !quoted && (character === separator || (atStart && /[\s=]/.test(character)))
  }
  return null
}

function cellsOf(row: string, separator: string): string[] {
  return splitRow(row, separator) ?? splitRow(`${row}"`, separator) ?? []
}

function isComment(line: string, semicolonSeparates: boolean): boolean {
  return /^\s*(?:#|\/\/)/.test(line) || (!semicolonSeparates && /^\s*;/.test(line))
}

/** `#101,192.0.2.1` may be a ticket's row, or a row that is switched off. */
function checkNoHiddenRow(row: string, line: number): void {
  const [, firstCell, others] = /^\s*#([^\s#][^\t;|,]*)([\t;|,].*)/.exec(row) ?? []
  if (others !== undefined && !ADDRESS_LIKE.test(firstCell) && ADDRESS_LIKE.test(others)) {
    throw new ListError(
      'this is a comment, or a row that starts with "#". Put a space after the "#", or quotes round the cell.',
      line,
    )
  }
}

/** Nothing but separators, or the rule under a header. */
function isBlank(line: string): boolean {
  return /^[\s,;|"=+-]*$/.test(line.replace(/:-|-:/g, ''))
}

/** Joins the lines of a row in which a quoted cell has a line end. */
async function forEachRow(
  text: Text,
  visit: (row: string, line: number) => unknown,
): Promise<void> {
  const open = { text: '', line: 0 }
  await forEachLine(text, (line, number) => {
    const hasOddQuotes = line.includes('"') && line.split('"').length % 2 === 0
    if (open.line === 0) {
      if (
        !hasOddQuotes ||
        isComment(line, true) ||
        SEPARATORS.every((separator) => splitRow(line, separator) !== null)
      )
        return visit(line, number)
      Object.assign(open, { text: line, line: number })
      return false
    }
    open.text += `\n${line}`
    if (!hasOddQuotes) return open.text.length > MAX_LINE_LENGTH
    // Text straight after the quote shows that it opens another cell, and closes none.
    if (/^[^"]*"[^\s;|,]/.test(line.replaceAll('""', ''))) return true
    const first = open.line
    open.line = 0
    return visit(open.text, first)
  })
  if (open.line > 0) throw new ListError('a quote is never closed.', open.line)
}

interface Head {
  /** The lines above the first row of data. */
  readonly above: string[]
  firstRow?: { readonly text: string; readonly line: number }
}

async function headOf(text: Text, { column }: Layout): Promise<Head> {
  const head: Head = { above: [] }
  await forEachRow(text, (line, number) => {
    const semicolonSeparates =
      column !== undefined || head.above.some((above) => above.includes(';'))
    if (head.above.length > 0) checkNoHiddenRow(line, number)
    if (isBlank(line) || isComment(line, semicolonSeparates)) return false
    if (ADDRESS_LIKE.test(line)) head.firstRow = { text: line, line: number }
    else head.above.push(line)
    return head.firstRow !== undefined || head.above.length > MAX_LINES_ABOVE
  })
  return head
}

/** The one that leaves the ranges in cells of their own. Spaces count only where something shows that this is a table. */
function separatorOf(row: string, header: string | undefined, layout: Layout): string {
  const fitsHeader = (separator: string): boolean =>
    header !== undefined && cellsOf(header, separator).length === cellsOf(row, separator).length
  const isolates = (separator: string): boolean =>
    cellsOf(row, separator).length > 1 &&
    cellsOf(row, separator).some((cell) => holdsRanges(cell) && !/\s\d+$/.test(cell))
  const usual = SEPARATORS.filter(isolates)
  const spaces =
    isolates(SPACES) &&
    !/\s-|-\s/.test(row) &&
    (fitsHeader(SPACES) || layout.column !== undefined || layout.format === 'first-last')
  return usual.find(fitsHeader) ?? usual[0] ?? (spaces ? SPACES : NONE)
}

/** The last line above the data, unless that is a row whose ranges are still blank. */
function headerOf(above: string[], firstRow: string, layout: Layout): string | undefined {
  const separator = separatorOf(firstRow, above.at(-1), layout)
  const cells = cellsOf(firstRow, separator)
  const column = cells.findIndex(holdsRanges)
  return (
    above.findLast(
      (line) =>
        cellsOf(line, separator).length === cells.length && cellsOf(line, separator)[column],
    ) ?? above.at(-1)
  )
}

/** Tells "IP address" from "Network error". */
function isOnlyTitles(header: string): boolean {
  return (
    /[\t;|,]/.test(header) ||
    wordsOf(header)
      .split(' ')
      .every((word) => NAMES_ADDRESSES.test(word))
  )
}

function checkLinesAbove(
  above: string[],
  separator: string,
  columns: readonly number[],
  width: number,
): void {
  for (const cells of above.map((line) => cellsOf(line, separator))) {
    const lost =
      cells.length === width
        ? columns.map((column) => cells[column] ?? '').find((cell) => NO_TITLE.test(cell))
        : undefined
    if (lost !== undefined)
      throw new ListError(
        `${quote(lost)} stands above the ranges, and is neither a range nor a title. If it is a title, name it in "column".`,
      )
  }
}

/** `null` if nothing shows that the text is a table. */
export async function readTable(text: Text, layout: Layout): Promise<Entries | null> {
  const entries = new Entries()
  const { above, firstRow } = await headOf(text, layout)
  const header = headerOf(above, firstRow?.text ?? '', layout)
  const isNamed =
    header !== undefined &&
    (NAMES_ADDRESSES.test(wordsOf(header)) ||
      (typeof layout.column === 'string' && header.includes(layout.column)))
  // A table whose last row has been removed.
  const isAsked = layout.column !== undefined || layout.format === 'first-last'
  if (firstRow === undefined)
    return (
      header === undefined
        ? isAsked
        : isNamed && above.length <= 3 && (isAsked || isOnlyTitles(header))
    )
      ? entries
      : null

  const separator = separatorOf(firstRow.text, header, layout)
  const firstCells = cellsOf(firstRow.text, separator)
  const isTable =
    separator === NONE
      ? isNamed
      : header !== undefined || !firstCells.every((cell) => cell === '' || holdsRanges(cell))
  if (
    above.length > MAX_LINES_ABOVE ||
    (!isTable && !isAsked && (layout.format === undefined || separator === NONE))
  )
    return null
  if (separator === NONE && header !== undefined && !isNamed && layout.column === undefined)
    return null

  const titles = header === undefined ? [] : cellsOf(header, separator)
  const rows = new RowReader(titles, layout, entries)
  await forEachRow(text, (row, line) => {
    if (line > firstRow.line) checkNoHiddenRow(row, line)
    if (
      line < firstRow.line ||
      isBlank(row) ||
      isComment(row, separator === ';') ||
      row.trim() === header?.trim()
    )
      return
    rows.read(
      cellsOf(row.includes('"') ? row : row.replace(/\s#\s[^\t;|,]{0,200}$/, ''), separator),
      line,
    )
  })
  rows.finish()
  if (typeof layout.column !== 'string')
    checkLinesAbove(above, separator, rows.columns, firstCells.length)
  return entries
}
