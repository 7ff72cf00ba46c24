// Tells the format of a list from its content, and reads it.
import type { RangeSet } from '../../address/range-set'
import { messageOf } from '../../options/errors'
import type { Vendor } from '../../options/feeds'
import type { SourceOptions } from '../../options/types'
import type { Layout } from './columns'
import { decodeInPieces, type Text, textOf } from './decode-text'
import { isDirective, readDirectives } from './directives'
import { type Entries, ListError } from './entries'
import { readItems, readJson } from './json'
import { LineTooLong } from './lines'
import { readPlain } from './plain'
import { readTable } from './table'

const OPENING_LENGTH = 65_536
const ARCHIVE = /^(?:1f8b|504b0304|28b52ffd|425a68|d0cf11e0)/

export interface Reading extends Layout, Pick<SourceOptions, 'parse'> {
  /** The format of a feed, which is the only one accepted. */
  readonly feed?: Vendor | undefined
  /** The format of a bundled list's publisher, which is accepted beside the usual ones. */
  readonly vendor?: Vendor | undefined
  /** Only a local file may say that the list is empty. */
  readonly mayBeEmpty?: boolean
}

export interface List {
  readonly ranges: RangeSet
  /** How the source was read, in words for people, such as `table, column "Network"`. */
  readonly readAs: string
  /** What a source keeps from one download to the next. An empty list has none. */
  readonly shape: string | undefined
  readonly credit: string | undefined
  readonly warning: string | undefined
}

/** The start of the text, from its first character that is no space. */
async function openingOf(text: Text): Promise<string> {
  let opening = ''
  for await (const piece of text()) {
    opening = (opening + piece).trimStart()
    if (opening.length >= OPENING_LENGTH) break
  }
  return opening
}

async function readWith(parse: NonNullable<Reading['parse']>, bytes: Buffer): Promise<Entries> {
  let text = ''
  for await (const piece of decodeInPieces(bytes)) text += piece
  let items: unknown
  try {
    items = await parse(text)
  } catch (error) {
    throw new ListError(`"parse" threw: ${messageOf(error)}`)
  }
  if (!Array.isArray(items) || items.some((item) => typeof item !== 'string'))
    throw new ListError('"parse" must return an array of strings')
  return readItems(items)
}

/** The plain format has the first say, so that no list changes its meaning because it also fits another. */
async function readText(text: Text, layout: Layout): Promise<Entries> {
  if (layout.column !== undefined || layout.format === 'first-last') {
    const table = await readTable(text, layout)
    if (table === null) throw new ListError('it is not a table of ranges')
    return table
  }
  try {
    return await readPlain(text, layout.format === 'list')
  } catch (error) {
    // A line that is too long for a row is no sign of a table, and neither is a text without rows or titles.
    const table =
      error instanceof ListError
        ? await readTable(text, layout).catch((other) =>
            other instanceof LineTooLong ? null : Promise.reject(other),
          )
        : null
    if (table === null) throw error
    return table
  }
}

async function readEntries(bytes: Buffer, reading: Reading): Promise<Entries> {
  if (ARCHIVE.test(bytes.toString('hex', 0, 4)))
    throw new ListError('it is an archive or a workbook, not text. Unpack it, or save it as CSV.')
  const text = textOf(bytes)
  const opening = await openingOf(text)
  if (opening === '')
    throw new ListError(
      `the list is empty${reading.mayBeEmpty === true ? ', as a file is while it is being written. For a list of nobody, leave a comment in it' : ''}`,
    )
  if (reading.parse !== undefined) return readWith(reading.parse, bytes)

  const firstLine = opening
    .replace(/^(?:\s+|(?:#|;|\/\/)[^\r\n]*|\/\*[^]*?\*\/)*/, '')
    .split(/[\r\n]/, 1)[0]
  const { feed, vendor } = reading
  const published = feed ?? vendor
  if (feed === undefined && isDirective(firstLine)) return readDirectives(text)
  if (firstLine.startsWith('```'))
    throw new ListError('it is inside a Markdown fence. Remove the lines of backticks.')
  if (firstLine.startsWith('<'))
    throw new ListError('it is an HTML or XML page, not a list of ranges', 1)
  if (feed?.format === 'text') return readPlain(text, true)
  if (/^[[{]/.test(firstLine)) {
    const publisher =
      typeof published?.format === 'object' ? { ...published, format: published.format } : undefined
    return readJson(text, reading, {
      publisher,
      strict: feed && (publisher === undefined ? 'counted-json-lines' : 'object'),
    })
  }
  if (feed !== undefined) throw new ListError('it is not the JSON that this feed publishes')
  return readText(text, reading)
}

/** Reads a list of ranges, in turns of the event loop. One bad item fails the whole list. */
export async function readList(bytes: Buffer, reading: Reading = {}): Promise<List> {
  const entries = await readEntries(bytes, reading)
  if (entries.count === 0 && reading.mayBeEmpty !== true) throw new ListError('the list is empty')
  const readAs = 'text'
  const shape = entries.count === 0 ? undefined : readAs
  return {
    ranges: await entries.build(),
    readAs,
    shape,
    credit: entries.credit,
    warning: entries.warning,
  }
}
