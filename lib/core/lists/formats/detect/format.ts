// The one place that weighs evidence. It reads no ranges, and the readers make no guesses.
import type { Vendor } from '../../../options/feeds'
import type { SourceOptions } from '../../../options/types'
import { DELEGATION } from '../delegations'
import { GEO_ROW, parseDirective, statementsOf, WITHOUT_RANGES } from '../directives'
import { ListError } from '../entries'
import type { Json } from '../json'
import { cellsAfterSemicolon, hiddenRow, type Plain, startsWithRange } from '../plain'
import type { Publisher } from '../publishers'
import type { Table } from '../table'
import { ADDRESS_LIKE, holdsRanges } from '../words'
import { couldBeFirstAndLast, describeColumns, type Layout, talliesOf } from './columns'
import { detectJson } from './json'
import type { Line, Sample } from './sample'
import { asksForTable, detectTable } from './table'

export interface Reading extends Layout, Pick<SourceOptions, 'parse'> {
  /** The format of a feed, which is the only one accepted. */
  readonly feed?: Vendor | undefined
  /** The format of a bundled list's publisher, which is accepted beside the usual ones. */
  readonly vendor?: Vendor | undefined
  /** Default: a file. */
  readonly origin?: 'file' | 'download'
  readonly mayBeEmpty?: boolean
}

export type Format = { readonly readAs: string; readonly warning?: string | undefined } & (
  | { readonly kind: 'empty' | 'scan' | 'delegations' }
  | { readonly kind: 'directives'; readonly verb: string | undefined }
  | { readonly kind: 'parse'; readonly parse: NonNullable<Reading['parse']> }
  | { readonly kind: 'publisher'; readonly document: unknown; readonly publisher: Publisher }
  | ({ readonly kind: 'plain' } & Plain)
  | ({ readonly kind: 'table' } & Table)
  | ({ readonly kind: 'json' } & Json)
)

const KEY = /^\s*(?:export +)?[a-z_][\w.-]{0,200} {0,32}(?:=|:(?=\s|$))/i
// A dash before a bare address may be half of an interval, so it is a bullet only under a key.
const SEQUENCE = /^\s*(?:---\s*$|- +(?:["']|[\da-f.:]+\/))/i
const PAIRS_WARNING =
  'each line has two addresses, which are read as two hosts. If they are the ends of a range, ' +
  'set format: "first-last"; if not, format: "list".'

/** A line as plain text has it: the items, and the cells of a comment that starts with ";". */
function splitPlain(text: string): { items: string; cells: string[] } {
  const [items] = text.split(/[#;]/, 1)
  const cells = text[items.length] === ';' ? cellsAfterSemicolon(text.slice(items.length)) : []
  return { items: items.replace(/[\s,"'“”‘’]+/g, ' ').trim(), cells }
}

function isPlain({ text }: Line): boolean {
  const { items, cells } = splitPlain(text)
  return items === '' || (holdsRanges(items) && !startsWithRange(cells))
}

function isPair(items: string): boolean {
  const [first, last = '', third] = items.split(' ')
  return third === undefined && couldBeFirstAndLast(first, last)
}

function plainFormat(
  lines: readonly Line[],
  isList: boolean,
  sequence?: Plain['sequence'],
): Format {
  const rows = lines.map(({ text }) => splitPlain(text)).filter(({ items }) => items !== '')
  const hidden = lines.find(({ text }) => /^\s*;.*[^;\s];/.test(text) && ADDRESS_LIKE.test(text))
  if (rows.length === 0 && hidden !== undefined) throw hiddenRow(hidden.line)
  const tallies = talliesOf(
    rows.map(({ items, cells }) => [items, ...cells]),
    0,
  )
  const hasOnlyPairs = rows.length > 0 && rows.every(({ items }) => isPair(items))
  return {
    kind: 'plain',
    readAs: sequence === undefined ? 'plain text' : 'sequence',
    warning: hasOnlyPairs && !isList ? PAIRS_WARNING : undefined,
    masksAreItems: isList,
    columns: { titles: [], ranges: [0], others: isList ? 'take' : 'refuse', tallies },
    sequence,
  }
}

/** YAML's bullets, or one key whose value is ranges. A title that ends in ":" is no key. */
function sequenceOf(lines: readonly Line[], isDownload: boolean): Plain['sequence'] {
  const rows = lines.filter(({ text }) => !/^\s*[#;]/.test(text))
  const [first, second] = /^\s*---\s*$/.test(rows[0]?.text) ? rows.slice(1) : rows
  if (first === undefined) return undefined
  const key = KEY.exec(first.text)?.[0] ?? ''
  if (key === '') return SEQUENCE.test(rows[0].text) ? { line: first.line, key } : undefined
  const rest = first.text.slice(key.length)
  const value = /^\s*(?:#|$)/.test(rest) ? (second?.text ?? '') : rest
  // "Forbidden: 192.0.2.1" is what a server's error looks like.
  const mayBeBare = !isDownload || key.endsWith('=') || value !== rest
  const startsList =
    /^\s*(?:\[|- )/.test(value) || (mayBeBare && holdsRanges(splitPlain(value).items))
  return startsList ? { line: first.line, key } : undefined
}

function isGeoRow(line: string): boolean {
  const isGeo = (statement: string): boolean => parseDirective(statement)?.server === 'geo'
  return GEO_ROW.test(line) && statementsOf(line).every(isGeo)
}

function directivesOf({ opening, lines }: Sample, layout: Layout): Format | undefined {
  if (isGeoRow(opening) && !asksForTable(layout))
    return { kind: 'directives', readAs: "nginx's geo rows", verb: 'geo' }
  const [first = ''] = statementsOf(opening)
  const { server, items = [''] } = parseDirective(first) ?? {}
  const listsAddresses = server !== 'geo' && /^(?:[\d:]|all$|[\da-f]{1,4}:)/i.test(items[0])
  if (!listsAddresses && !WITHOUT_RANGES.test(first)) return undefined
  const statements = lines.flatMap(({ text }) => statementsOf(text))
  const verb = statements.map(parseDirective).find((each) => each && each.items[0] !== 'all')?.verb
  return { kind: 'directives', readAs: `"${verb ?? 'no'}" directives`, verb }
}

/** Decides how a source is to be read. It throws if the source is no list, or is ambiguous. */
export function detectFormat(sample: Sample, reading: Reading): Format {
  const { lines, opening, values } = sample
  const { parse, feed, format } = reading
  if (lines.length === 0) return { kind: 'empty', readAs: 'blank' }
  if (parse !== undefined) return { kind: 'parse', readAs: 'parse', parse }
  if (format === 'scan') return { kind: 'scan', readAs: 'scan' }

  const directives = feed === undefined ? directivesOf(sample, reading) : undefined
  if (directives !== undefined) return directives
  if (opening.startsWith('```')) {
    throw new ListError('it is inside a Markdown fence. Remove the lines of backticks.')
  }
  if (opening.startsWith('<'))
    throw new ListError('it is an HTML or XML page, not a list of ranges', 1)
  if (feed?.format === 'text') return plainFormat(lines, true)
  if (values !== undefined) return detectJson(values, reading)
  if (feed !== undefined) throw new ListError('it is not the JSON that this feed publishes')
  if (DELEGATION.test(opening)) return { kind: 'delegations', readAs: "a regional registry's rows" }

  // Plain text has the first say, so that no list changes its meaning because it fits a table too.
  const isDownload = reading.origin === 'download'
  const sequence = sequenceOf(lines, isDownload)
  const isList = format === 'list'
  if (!asksForTable(reading) && (sequence !== undefined || lines.every(isPlain))) {
    return plainFormat(lines, isList, sequence)
  }
  const table = detectTable(lines, reading, isDownload)
  if (table === 'empty') return { kind: 'empty', readAs: 'table without rows' }
  if (table !== undefined) {
    return { kind: 'table', readAs: `table, ${describeColumns(table.columns, 'column')}`, ...table }
  }
  if (asksForTable(reading)) throw new ListError('it is not a table of ranges')
  // The plain reader names the first item that is no range.
  return plainFormat(lines, isList)
}
