// Strings and records: in an array, one to a line, or under a key.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { printable, quote, shorten } from '../../text'
import { asSeen, type Text } from './decode-text'
import { type Entries, ListError } from './entries'
import { checkKeyIsNoAddress, KeySearch, NOTHING_YET } from './json-key'
import { isObject, type JsonObject, type Located, membersOf, readJsonValues } from './json-stream'
import { type Columns, RowReader } from './rows'
import { holdsRanges } from './words'

export interface Json {
  /** The key of the one array that the document holds. */
  readonly arrayKey?: string | undefined
  /** The key, at any depth, that the options name. */
  readonly column?: string | undefined
  /** The values are the items of an array, and do not stand by themselves. */
  readonly isArray: boolean
  /** The last line must count the records, as Spamhaus's does. */
  readonly isCounted: boolean
  readonly columns: Columns
}

const MAX_RECORD_KEYS = 256
const MAX_CELL_ITEMS = 1000
const MAX_CREDIT_LENGTH = 300
export const ITEMS_PER_TURN = 1024

/** Anything nested stays JSON, so that an address in it is noticed, and never taken for a range. */
function cellOf(value: unknown, line: number): string {
  if (typeof value !== 'object') return asSeen(String(value)).trim()
  if (Array.isArray(value) && value.length > MAX_CELL_ITEMS) {
    const problem = `a record has an array of more than ${MAX_CELL_ITEMS} items.`
    throw new ListError(`${problem} Name the key of the ranges in "column", or give "parse".`, line)
  }
  const isOfStrings = Array.isArray(value) && value.every((item) => typeof item === 'string')
  if (isOfStrings) return asSeen(value.join(','))
  return value === null ? '' : JSON.stringify(value)
}

/** Keys such as `ipv4Prefix` and `ipv6Prefix` share a column, unless one record has both. */
function titleFor(key: string, record: JsonObject, titles: string[]): string {
  if (titles.includes(key)) return key
  const twin = key.replace(/(?<=v)[46]/i, (family) => (family === '4' ? '6' : '4'))
  return titles.includes(twin) && !(twin in record) ? twin : key
}

/** A record as a row of a table. Adds new keys to `titles`. */
export function cellsOfRecord(record: JsonObject, line: number, titles: string[]): string[] {
  const cells = titles.map(() => '')
  for (const [key, value] of Object.entries(record)) {
    checkKeyIsNoAddress(key, line)
    const title = titleFor(key, record, titles)
    if (!titles.includes(title)) titles.push(title)
    if (titles.length > MAX_RECORD_KEYS) {
      throw new ListError('the records have too many keys. For another format, give "parse".', line)
    }
    cells[titles.indexOf(title)] = cellOf(value, line)
  }
  return cells
}

/** The strings and records in one value at the top of the JSON. */
export function listedValuesOf(
  top: Located,
  arrayKey?: string,
  search?: KeySearch,
): Iterable<Located> {
  if (search !== undefined && isObject(top.value)) return search.itemsIn(top.value)
  if (arrayKey === undefined) return [top]
  return membersOf((top.value as JsonObject)[arrayKey] as object)
}

export function isMetadata(value: unknown): value is JsonObject {
  if (!isObject(value) || value.type !== 'metadata') return false
  return !Object.values(value).some((field) => holdsRanges(String(field)))
}

function creditOf({ copyright, timestamp, terms }: JsonObject): string | undefined {
  if (typeof copyright !== 'string') return undefined
  const date = new Date(Number(timestamp) * 1000).toJSON()
  const parts = [copyright, date, terms].filter((part) => typeof part === 'string')
  return printable(shorten(parts.join(', '), MAX_CREDIT_LENGTH))
}

export async function readJson(text: Text, format: Json, entries: Entries): Promise<void> {
  const { column, arrayKey, columns } = format
  const search = column === undefined ? undefined : new KeySearch(column)
  const rows = new RowReader(columns, entries)
  let sinceMetadata = 0
  let endsWithCount = false
  let itemsRead = 0

  function readItem({ key, value, line, item }: Located): void {
    if (typeof value === 'string' && key !== undefined) return entries.addCell(asSeen(value), line)
    if (typeof value === 'string') return entries.add(asSeen(value).trim(), line)
    if (!isObject(value)) {
      const what = item ? `item ${item} of the JSON array` : 'this value'
      throw new ListError(`${what} is not a string`, line)
    }
    const before = entries.count
    rows.read(cellsOfRecord(value, line, columns.titles), line)
    if (entries.count === before && search === undefined) {
      throw new ListError('this record holds no range. If that is normal, set "column".', line)
    }
  }

  function readMetadata(metadata: JsonObject, line: number): void {
    const { records } = metadata
    endsWithCount = typeof records === 'number'
    if (endsWithCount && records !== sinceMetadata) {
      throw new ListError(
        `the metadata counts ${records} records, but there are ${sinceMetadata}`,
        line,
      )
    }
    sinceMetadata = 0
    entries.credit = creditOf(metadata) ?? entries.credit
  }

  await readJsonValues(text, async (value, line, item) => {
    if (isMetadata(value)) return readMetadata(value, line)
    sinceMetadata++
    endsWithCount = false
    for (const each of listedValuesOf({ value, line, item }, arrayKey, search)) {
      if (each !== NOTHING_YET) readItem(each)
      itemsRead++
      if (itemsRead % ITEMS_PER_TURN === 0) await nextTurn()
    }
  })
  if (format.isCounted && !endsWithCount) {
    throw new ListError(
      'it does not end with the line that counts its records, so it may be cut short',
    )
  }
  if (search?.isFound === false && sinceMetadata > 0) {
    throw new ListError(`"column" is ${quote(String(column))}, but the JSON has no such key.`)
  }
  if (search?.shadowed !== undefined) {
    const path = quote(search.shadowed)
    entries.warnings.add(
      `${path} is not read, since the key stands further out too. For both, give "parse".`,
    )
  }
}
