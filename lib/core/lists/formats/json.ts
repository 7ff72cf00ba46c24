// Arrays of strings, records (in an array, or one to a line) and publishers' objects.
import { inSlices, runInTurns } from '../../address/steps'
import { printable, quote, shorten } from '../../text'
import { holdsRanges, type Layout, RowReader } from './columns'
import { asSeen, type Text } from './decode-text'
import { Entries, ListError, type Place } from './entries'
import { readJsonValues } from './json-stream'
import { extractRanges, feedFor, type Publisher } from './publishers'

type JsonObject = Record<string, unknown>

const MAX_RECORD_KEYS = 256
const MAX_CELL_ITEMS = 1000
const MAX_CREDIT_LENGTH = 300

function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

function cellOf(value: unknown): string {
  if (Array.isArray(value) && value.length > MAX_CELL_ITEMS)
    throw new ListError(
      `a record has an array of more than ${MAX_CELL_ITEMS} items. For such a format, give "parse".`,
    )
  if (Array.isArray(value))
    return value.every((item) => typeof item === 'string') ? asSeen(value.join(',')) : ''
  return typeof value === 'string' || typeof value === 'number' ? asSeen(String(value)).trim() : ''
}

/** Reads items that are ranges or records. */
class ItemReader {
  /** The count of records that a last line of metadata gave. */
  promised: unknown
  private titles: string[] = []
  private rows: RowReader | undefined
  private records = 0

  constructor(
    private readonly layout: Layout,
    readonly entries: Entries,
  ) {}

  read(value: unknown, place: Place | undefined, item: number): void {
    if (typeof value === 'string') return this.entries.add(asSeen(value).trim(), place)
    if (!isObject(value))
      throw new ListError(
        `${item === 0 ? 'this value' : `item ${item} of the JSON array`} is not a string`,
        place,
      )
    if (value.type === 'metadata') return this.readMetadata(value, place)
    this.records++
    const cells = this.cellsOf(value, place)
    const before = this.entries.count
    this.rows ??= new RowReader(this.titles, this.layout, this.entries)
    this.rows.read(cells, place ?? `item ${item}`)
    if (this.entries.count === before)
      throw new ListError('this record holds no range.', place ?? `item ${item}`)
  }

  finish(): Entries {
    this.rows?.finish()
    return this.entries
  }

  /** Keys that differ only in their family, as `ipv4Prefix` and `ipv6Prefix` do, are one column. */
  private cellsOf(record: JsonObject, place: Place | undefined): string[] {
    const cells = this.titles.map(() => '')
    for (const [key, value] of Object.entries(record)) {
      const twin = key.replace(/v[46]/i, (family) => family[0] + (family[1] === '4' ? '6' : '4'))
      const known =
        this.titles.indexOf(key) >= 0 || twin in record || this.layout.column !== undefined
          ? this.titles.indexOf(key)
          : this.titles.indexOf(twin)
      if (this.titles.length > MAX_RECORD_KEYS)
        throw new ListError(
          'the records have too many keys. For another format, give "parse".',
          place,
        )
      cells[known >= 0 ? known : this.titles.push(key) - 1] = cellOf(value)
    }
    return cells
  }

  private readMetadata(
    { records, copyright, timestamp, terms }: JsonObject,
    place: Place | undefined,
  ): void {
    if (typeof records === 'number' && records !== this.records)
      throw new ListError(
        `the metadata counts ${records} records, but there are ${this.records}`,
        place,
      )
    this.promised = records
    this.records = 0
    const date = new Date(Number(timestamp) * 1000).toJSON()
    if (typeof copyright === 'string')
      this.entries.credit = printable(
        shorten([copyright, date, cellOf(terms)].filter(Boolean).join(', '), MAX_CREDIT_LENGTH),
      )
  }
}

/** The array that an object holds its ranges in. It is never every address in the object. */
function arrayWithin(
  document: JsonObject,
  { column }: Layout,
): { items: unknown[]; layout: Layout } {
  if (typeof column === 'string' && Array.isArray(document[column]))
    return { items: document[column], layout: {} }
  const feed = feedFor(document)
  if (feed !== undefined)
    throw new ListError(
      `it holds the ranges of many services, some of which anyone can rent. Read it with ${feed}.`,
    )
  const arrays = Object.entries(document).filter(
    ([, value]) => typeof value === 'object' && value !== null,
  )
  const items = arrays[0]?.[1]
  if (arrays.length === 1 && Array.isArray(items) && items.length > 0)
    return { items, layout: { column } }
  const keys =
    arrays.length > 1
      ? ` Its lists may be in ${arrays
          .slice(0, 8)
          .map(([key]) => quote(key))
          .join(', ')}.`
      : ''
  throw new ListError(
    `it is a JSON object; a list in JSON must be an array of strings or records.${keys} Name the key of one array in "column", or give "feed" or "parse".`,
  )
}

export function readItems(items: readonly unknown[], layout: Layout = {}): Promise<Entries> {
  const reader = new ItemReader(layout, new Entries())
  // An item is far more work than a step of a sort, so a slice is a fraction of the usual one.
  const scale = 8
  return runInTurns(
    inSlices(items.length * scale, (from, to) => {
      for (let index = from / scale; index < to / scale; index++)
        reader.read(items[index], undefined, index + 1)
    }),
  ).then(() => reader.finish())
}

export interface JsonExpectation {
  readonly publisher?: Publisher | undefined
  /** Nothing but the publisher's own form will do. */
  readonly strict?: 'object' | 'counted-json-lines' | undefined
}

export async function readJson(
  text: Text,
  layout: Layout,
  { publisher, strict }: JsonExpectation,
): Promise<Entries> {
  const reader = new ItemReader(layout, new Entries())
  // The first object is a document if nothing follows it, and otherwise the first of many records.
  let first: { value: JsonObject; line: number } | undefined
  let seen = 0
  await readJsonValues(text, (value, line, item) => {
    if (seen++ === 0 && item === 0 && isObject(value)) {
      first = { value, line }
      return
    }
    if (strict === 'object')
      throw new ListError('it is not the one JSON object that this feed publishes', line)
    if (first !== undefined) reader.read(first.value, first.line, 0)
    first = undefined
    reader.promised = undefined
    reader.read(value, line, item)
  })

  const document = first as { value: JsonObject; line: number } | undefined
  if (document !== undefined && publisher !== undefined)
    return readItems(extractRanges(document.value, publisher))
  if (
    document !== undefined &&
    strict === undefined &&
    !Object.values(document.value).some((value) => typeof value === 'string' && holdsRanges(value))
  ) {
    const within = arrayWithin(document.value, layout)
    return readItems(within.items, { ...within.layout, format: layout.format })
  }
  if (document !== undefined) reader.read(document.value, document.line, 0)
  if (strict === 'counted-json-lines' && typeof reader.promised !== 'number')
    throw new ListError(
      'it does not end with the line that counts its records, so it may be cut short',
    )
  return reader.finish()
}
