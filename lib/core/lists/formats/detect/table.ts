// Whether lines are a table, and how it is laid out.
import { quote } from '../../../text'
import { ListError, StrayText } from '../entries'
import {
  cellsOf,
  cellsOfData,
  checkNoHiddenRow,
  holdsNoRow,
  NO_SEPARATOR,
  RowJoiner,
  SEPARATORS,
  SPACES,
  type Table,
} from '../table'
import { ADDRESS_LIKE, anyOf, holdsRanges, wordsOf } from '../words'
import { chooseColumns, type Layout } from './columns'
import type { Line } from './sample'

const MAX_LINES_ABOVE = 20
const ADDRESS_NOUN = anyOf(
  '',
  /ip(?:v?[46])?|ad+res+e?|addr|host/,
  /cidr|range|net(?:work|z|zwerk)?|prefix|subnet|block/,
  /(?:allow|deny|block|black|white) ?list/,
)
const NAMES_ADDRESSES = new RegExp(`\\b(?:${ADDRESS_NOUN.source})(?:e?s|n)?\\b`)
// An entry that would be lost if it passed for a title.
const NO_TITLE = anyOf(
  'iu',
  /^[^\p{L}\d]*\d[^\p{L}]*$/u, // digits without letters
  /^[\w-]+(?:\.[\w-]+)+$/, // a host name
  /^[\da-f]*:[\da-f:/]+$/, // damaged IPv6
  /^(?:localhost|loopback|private|linklocal|cgnat|internal|any|all)$/,
)

export function asksForTable({ column, format }: Layout): boolean {
  return column !== undefined || format === 'first-last'
}

/** Divides the rows at the first one with an address. */
function headAndBody(lines: readonly Line[], { column }: Layout): { head: string[]; body: Line[] } {
  const head: string[] = []
  const body: Line[] = []
  const joiner = new RowJoiner((text, line) => {
    if (head.length > 0 && body.length === 0) checkNoHiddenRow(text, line)
    const semicolonSeparates = column !== undefined || head.some((above) => above.includes(';'))
    if (holdsNoRow(text, semicolonSeparates)) return
    if (body.length > 0 || ADDRESS_LIKE.test(text)) body.push({ text, line })
    else if (head.length <= MAX_LINES_ABOVE) head.push(text)
  })
  for (const { text, line } of lines) joiner.take(text, line)
  if (body.length === 0) joiner.finish()
  return { head, body }
}

/** The separator that leaves the ranges in cells of their own. */
function separatorOf(row: string, header: string | undefined, layout: Layout): string {
  const widthOf = (line: string, separator: string): number => cellsOf(line, separator).length
  const fitsHeader = (separator: string): boolean =>
    header !== undefined && widthOf(header, separator) === widthOf(row, separator)
  const isolates = (separator: string): boolean =>
    widthOf(row, separator) > 1 && cellsOfData(row, separator).some(holdsRanges)

  const usual = SEPARATORS.filter(isolates)
  if (usual.length > 0) return usual.find(fitsHeader) ?? usual[0]
  // Any sentence has spaces, so they count only where something else shows a table.
  // A dash beside a space belongs to an interval, which spaces would split.
  const spacesMayCount = (fitsHeader(SPACES) || asksForTable(layout)) && !/\s-|-\s/.test(row)
  return spacesMayCount && isolates(SPACES) ? SPACES : NO_SEPARATOR
}

/** The last line above the data, unless that is a row whose ranges are still blank. */
function headerOf(head: string[], firstRow: string, layout: Layout): string | undefined {
  const separator = separatorOf(firstRow, head.at(-1), layout)
  const cells = cellsOfData(firstRow, separator)
  const column = cells.findIndex(holdsRanges)
  const titlesRanges = (line: string): boolean => {
    const titles = cellsOf(line, separator)
    return titles.length === cells.length && Boolean(titles[column])
  }
  return head.findLast(titlesRanges) ?? head.at(-1)
}

function namesRanges(header: string, { column }: Layout): boolean {
  if (typeof column === 'string' && header.includes(column)) return true
  return NAMES_ADDRESSES.test(wordsOf(header))
}

/** Tells a table whose last row has been removed from a message such as "Network error". */
function isEmptyTable(head: string[], layout: Layout, isDownload: boolean): boolean {
  const header = head.at(-1)
  if (header === undefined) return asksForTable(layout)
  if (head.length > 3 || !namesRanges(header, layout)) return false
  const titles = header.split(/[\t;|,]/).map(wordsOf)
  const isTitleOfRanges = (title: string): boolean =>
    title === wordsOf(String(layout.column)) ||
    title.split(' ').every((word) => NAMES_ADDRESSES.test(word))
  if (titles.some(isTitleOfRanges)) return true
  // A server's message may have a comma too, so this weaker evidence counts only in a file.
  return !isDownload && (titles.length > 1 || asksForTable(layout))
}

function checkNoEntryAbove(head: string[], width: number, { separator, columns }: Table): void {
  for (const cells of head.map((line) => cellsOf(line, separator))) {
    const lost = columns.ranges
      .map((column) => cells[column] ?? '')
      .find((cell) => NO_TITLE.test(cell))
    if (lost === undefined || cells.length !== width) continue
    const problem = `${quote(lost)} stands above the ranges, and is neither a range nor a title.`
    throw new ListError(`${problem} If it is a title, name it in "column".`)
  }
}

function separatorOfBody(body: Line[], header: string | undefined, layout: Layout): string {
  const separator = separatorOf(body[0].text, header, layout)
  if (separator !== NO_SEPARATOR || header !== undefined || layout.column !== 1) return separator
  // In a list whose rows may have a remark, the first need not show the separator.
  const hasRemarks = body.some(({ text }) => /^[^;,|\t]+;[^.:]*$/.test(text))
  return hasRemarks ? ';' : NO_SEPARATOR
}

/** Whether the options, the header or the first row's cells show more than a plain list. */
function showsTable(
  cells: string[],
  separator: string,
  header: string | undefined,
  layout: Layout,
): boolean {
  if (layout.column !== undefined) return true
  if (separator === NO_SEPARATOR) {
    return header === undefined ? asksForTable(layout) : namesRanges(header, layout)
  }
  if (header !== undefined || layout.format !== undefined) return true
  return cells.some((cell) => cell !== '' && !holdsRanges(cell))
}

/** `undefined` if nothing shows that the lines are a table. */
export function detectTable(
  lines: readonly Line[],
  layout: Layout,
  isDownload: boolean,
): Table | 'empty' | undefined {
  const { head, body } = headAndBody(lines, layout)
  if (head.length > MAX_LINES_ABOVE) return undefined
  if (body.length === 0) return isEmptyTable(head, layout, isDownload) ? 'empty' : undefined

  const [{ text: firstRow, line }] = body
  const header = headerOf(head, firstRow, layout)
  const separator = separatorOfBody(body, header, layout)
  const rows = body.map(({ text }) => cellsOfData(text, separator))
  if (!showsTable(rows[0], separator, header, layout)) return undefined

  const titles = header === undefined ? [] : cellsOf(header, separator)
  const columns = chooseColumns({ titles, rows, line }, layout)
  if (columns.ranges.length === 0) {
    throw new StrayText('no cell holds only ranges. For such a format, give "parse".', line)
  }
  const table = { separator, header, firstLine: line, columns }
  if (typeof layout.column !== 'string') checkNoEntryAbove(head, rows[0].length, table)
  return table
}
