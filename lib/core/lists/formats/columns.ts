// Which cells of a table's rows, or of JSON records, hold the ranges.
import { Address } from '../../address/address'
import { netmaskLength } from '../../address/netmask'
import { parseIpv4 } from '../../address/ipv4'
import type { SourceOptions } from '../../options/types'
import { quote } from '../../text'
import { type Entries, ListError, type Place } from './entries'

export type Layout = Pick<SourceOptions, 'format' | 'column'>

/** Wide enough to catch a mistyped address, and too narrow for a date, a time or a hardware address. */
export const ADDRESS_LIKE =
  /\d\.(?:\d{1,4}\.\d{1,4}\.\d|\*)|::|(?:[\da-f]{1,4}:){6}|[\da-f]{3}:[\da-f]{1,4}:[\da-f]{1,4}:/i
const ONLY_RANGES = /^[\da-f.:/*\s,;-]+$/i
const FIRST_TITLE = /\b(?:start|first|from|begin|low|min|von)(?:ip|address)?\b/
const LAST_TITLE = /\b(?:end|last|to|stop|high|max|bis)(?:ip|address)?\b/
const LENGTH_TITLE =
  /^(?:(?:sub ?)?(?:net ?)?mask(?: len(?:gth)?| bits)?|prefix(?: ?len(?:gth)?)?|cidr(?: prefix)?|bits)$/
const COUNT_TITLE = /\b(?:id|count|hits|score|port)\b/
const ACTION =
  /^(?:(allow|permit(?:ted)?|accept|white ?list|allow ?list)|den(?:y|ied)|block|drop(?:ped)?|reject|ban(?:ned)?|(?:black|block|deny) ?list)(?:ed)?$/i

export function wordsOf(title: string): string {
  return title
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, ' ')
    .trim()
}

export function holdsRanges(cell: string): boolean {
  return ADDRESS_LIKE.test(cell) && ONLY_RANGES.test(cell)
}

function isNetworkOfLength(address: string, length: string): boolean {
  if (!/^\/?[1-9]\d{0,2}$/.test(length)) return false
  const bits = Number(length.replace('/', ''))
  const parsed = new Address()
  return parseIpv4(address, 0, address.length, parsed)
    ? bits === 32 || (bits < 32 && parsed.word0 << bits === 0)
    : address.endsWith('::') && bits <= 128
}

/** The columns that are read, and what joins them into one range. With `''`, each stands for itself. */
interface Choice {
  readonly columns: readonly number[]
  readonly joint: '' | '-' | '/'
}

/** Reads rows that have one layout. It never guesses: where two readings are possible, it throws. */
export class RowReader {
  private readonly words: string[] = []
  private choice: Choice | undefined
  private readonly actions = new Map<number, boolean>()
  /** The next column has so far always looked like a prefix length. */
  private mayHaveLengths = true
  private hasShortLength = false

  constructor(
    private readonly titles: readonly string[],
    private readonly layout: Layout,
    private readonly entries: Entries,
  ) {
    const { column, format } = layout
    if (format === 'first-last') this.choice = { columns: [0, 1], joint: '-' }
    if (column === undefined) return
    const index =
      typeof column === 'number'
        ? column - 1
        : titles.findIndex((title) => title.toLowerCase() === column.toLowerCase())
    if (index < 0)
      throw new ListError(
        `"column" is ${quote(String(column))}, but the titles are: ${titles.slice(0, 20).map(quote).join(', ') || 'none'}.`,
      )
    this.choice = { columns: [index], joint: '' }
  }

  /** The columns that are read, from the first row on. */
  get columns(): readonly number[] {
    return this.choice?.columns ?? []
  }

  read(cells: readonly string[], place: Place): void {
    // JSON records may bring new keys.
    while (this.words.length < this.titles.length)
      this.words.push(wordsOf(this.titles[this.words.length]))
    const { columns, joint } = this.withLength((this.choice ??= this.choose(cells, place)), cells)
    if (columns.some((column) => column >= cells.length))
      throw new ListError(`this row has no cell in ${this.name(columns.at(-1) as number)}.`, place)
    if (this.layout.column === undefined && this.layout.format !== 'first-last')
      this.checkOtherCells(cells, columns, place)
    const chosen = columns.map((column) => cells[column])
    if (joint === '') {
      for (const item of chosen
        .join(',')
        .replaceAll('\n', ',')
        .replace(/\s+/g, ' ')
        .replace(/ ?- ?/g, '-')
        .replace(/ (?=255\.)/g, '/')
        .split(/[ ,;]/)) {
        if (item !== '') this.entries.add(item, place)
      }
    } else if (chosen.some((cell) => cell !== '')) {
      this.entries.add(
        chosen[1] === '' && joint === '/'
          ? chosen[0]
          : chosen[0] + joint + chosen[1].replace(/^\//, ''),
        place,
      )
    }
  }

  finish(): void {
    if (this.mayHaveLengths && this.hasShortLength) {
      throw new ListError(
        `the numbers in ${this.name(this.columns[0] + 1)} could be prefix lengths. If they are, give that column the title "prefix length"; if not, set "column".`,
      )
    }
  }

  private name(column: number): string {
    return this.titles[column] ? quote(this.titles[column]) : `column ${column + 1}`
  }

  private severalColumns(columns: readonly number[], place: Place): ListError {
    return new ListError(
      `${columns
        .slice(0, 5)
        .map((column) => this.name(column))
        .join(
          ' and ',
        )} hold addresses. Choose one with "column", or set "format" to "first-last" or "list".`,
      place,
    )
  }

  private choose(cells: readonly string[], place: Place): Choice {
    const columns = [...cells.keys()].filter((column) => holdsRanges(cells[column]))
    if (columns.length === 0)
      throw new ListError(
        'no cell holds only ranges. Name the right one with "column", or give "parse".',
        place,
      )
    if (this.layout.format === 'list') return { columns, joint: '' }
    const { words } = this
    const [first, second] = columns
    if (
      columns.length === 2 &&
      FIRST_TITLE.test(words[first] ?? '') &&
      LAST_TITLE.test(words[second] ?? '')
    )
      return { columns, joint: '-' }
    if (
      columns.length === 2 &&
      cells[second].startsWith('255.') &&
      netmaskLength(cells[second]) !== null
    )
      return { columns, joint: '/' }
    if (columns.length > 1) throw this.severalColumns(columns, place)
    return { columns, joint: '' }
  }

  /** A bare address takes the prefix length that its own row gives, under such a title or after a slash. */
  private withLength(choice: Choice, cells: readonly string[]): Choice {
    const [column] = choice.columns
    if (
      choice.columns.length > 1 ||
      this.layout.format !== undefined ||
      /[/*-]/.test(cells[column] ?? '')
    )
      return choice
    const lengths = cells.findIndex(
      (cell, other) =>
        other !== column &&
        cell !== '' &&
        (LENGTH_TITLE.test(this.words[other] ?? '') ||
          (other === column + 1 && /^\/\d+$/.test(cell))),
    )
    return lengths < 0 ||
      (this.layout.column !== undefined &&
        holdsRanges(cells[lengths]) &&
        netmaskLength(cells[lengths]) === null)
      ? choice
      : { columns: [column, lengths], joint: '/' }
  }

  private checkOtherCells(
    cells: readonly string[],
    columns: readonly number[],
    place: Place,
  ): void {
    for (let column = 0; column < cells.length; column++) {
      if (columns.includes(column)) continue
      const cell = cells[column]
      if (holdsRanges(cell)) {
        if (this.layout.format !== 'list') throw this.severalColumns([...columns, column], place)
        this.entries.add(cell, place)
      }
      const action = ACTION.exec(cell)
      if (action === null) continue
      const allows = action[1] !== undefined
      if ((this.actions.get(column) ?? allows) !== allows)
        throw new ListError(
          'one list cannot hold both "allow" and "deny" rows. Split it, or set "column" to read every row.',
          place,
        )
      this.actions.set(column, allows)
    }
    const next = columns[0] + 1
    this.mayHaveLengths &&=
      columns.length === 1 &&
      this.layout.format === undefined &&
      !COUNT_TITLE.test(this.words[next] ?? '') &&
      isNetworkOfLength(cells[columns[0]], cells[next] ?? '')
    this.hasShortLength ||= this.mayHaveLengths && cells[next] !== '32'
  }
}
