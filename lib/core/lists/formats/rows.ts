// Reads the rows of a table, or JSON records, and accounts for what their other cells say.
import { netmaskLength } from '../../address/netmask'
import { quote } from '../../text'
import { type Entries, ListError, type Position, StrayText } from './entries'
import {
  ADDRESS_LIKE,
  couldBeSizeOf,
  holdsRanges,
  isBare,
  type Role,
  roleOf,
  verdictOf,
  withLength,
} from './words'

export interface Columns {
  readonly titles: string[]
  /** The columns that are read, from 0. */
  readonly ranges: readonly number[]
  /** What joins two columns into one range. Without it, each stands for itself. */
  readonly joint?: '-' | '/'
  /** What becomes of ranges in the other columns. Only the options can ignore them. */
  readonly others: 'refuse' | 'take' | 'ignore'
  /** Columns of numbers that mostly stand beside hosts, and so are no sizes of networks. */
  readonly tallies?: readonly number[]
}

const YES = /^(?:true|yes|y|on|1)$/i
const NO = /^(?:false|no|n|off|0)$/i
const READ_EVERY_ROW = 'or name the ranges alone in "column" to read every row.'

export function nameOf(titles: readonly string[], column: number): string {
  return titles[column] ? quote(titles[column]) : `column ${column + 1}`
}

/** Whether the ranges of these columns could all be in one list, to judge by their titles. */
export function canShareList(titles: string[], columns: number[]): boolean {
  const roles = columns.map((column) => roleOf(titles[column]))
  return !roles.includes('exception') && !(roles.includes('allow') && roles.includes('deny'))
}

export function severalColumns(titles: string[], columns: number[], mayTakeAll: boolean): string {
  const names = columns.slice(0, 5).map((column) => nameOf(titles, column))
  const orAll = mayTakeAll ? ', or set "format" to "list"' : ''
  return `${names.join(' and ')} hold addresses. Choose one with "column"${orAll}.`
}

/** Turns a yes or no into the verdict that it means under its title. */
function verdictIn(cell: string, role: Role): string | undefined {
  if (role === 'enabled' && NO.test(cell)) return 'exception'
  if (role === 'exception' && YES.test(cell)) return 'exception'
  if (role !== 'allow' && role !== 'deny') return verdictOf(cell)
  if (NO.test(cell)) return role === 'allow' ? 'deny' : 'allow'
  return YES.test(cell) ? role : verdictOf(cell)
}

export class RowReader {
  private readonly roles: Role[] = []
  private readonly canShare: boolean[] = []
  /** What each column has said so far: "allow", or something else. */
  private readonly verdicts: string[] = []

  constructor(
    private readonly columns: Columns,
    private readonly entries: Entries,
    private readonly untitled: Role = 'unknown',
  ) {}

  read(cells: readonly string[], position: Position): void {
    const { titles, ranges, joint, others } = this.columns
    const missing = ranges.find((column) => column >= cells.length)
    if (missing !== undefined) {
      throw new ListError(`this row has no cell in ${nameOf(titles, missing)}.`, position)
    }
    const lengthColumn = this.lengthColumnOf(cells)
    const hasLength = lengthColumn >= 0
    const taken = hasLength ? [ranges[0], lengthColumn] : ranges
    if (others !== 'ignore') {
      for (let column = 0; column < cells.length; column++) {
        if (taken.includes(column) || cells[column] === '') continue
        this.checkAddresses(cells[column], column, position)
        this.checkVerdict(cells[column], column, position)
        if (joint === undefined && !hasLength) this.checkSize(cells, column, position)
      }
    }

    const [first, second] = taken.map((column) => cells[column])
    if (joint === '-' && first + second !== '') {
      this.entries.add(`${first}-${second}`, position)
    } else if ((joint === '/' || hasLength) && second !== '') {
      this.entries.add(withLength(first, second), position)
    } else {
      for (const column of taken) this.entries.addCell(cells[column], position)
    }
  }

  private roleOf(column: number): Role {
    const title = this.columns.titles[column]
    this.roles[column] ??= title === undefined ? this.untitled : roleOf(title)
    return this.roles[column]
  }

  /** The column with a bare address's prefix length, known by its title or as "/24"; or -1. */
  private lengthColumnOf(cells: readonly string[]): number {
    const [column, second] = this.columns.ranges
    if (column === undefined || second !== undefined || !isBare(cells[column])) return -1
    return cells.findIndex((cell, other) => {
      if (other === column || cell === '') return false
      if (this.roleOf(other) !== 'length') return other === column + 1 && /^\/\d+$/.test(cell)
      return !holdsRanges(cell) || netmaskLength(cell) !== null
    })
  }

  private mayShareList(column: number): boolean {
    const { titles, ranges } = this.columns
    this.canShare[column] ??= canShareList(titles, [...ranges, column])
    return this.canShare[column]
  }

  private checkAddresses(cell: string, column: number, position: Position): void {
    const { titles, ranges, others } = this.columns
    const role = this.roleOf(column)
    if (role === 'version' || !ADDRESS_LIKE.test(cell)) return
    if (holdsRanges(cell)) {
      const isHalfARange = role === 'first' || role === 'last'
      const mayTake = !isHalfARange && this.mayShareList(column)
      if (others === 'take' && mayTake) return this.entries.addCell(cell, position)
      throw new ListError(severalColumns(titles, [...ranges, column], mayTake), position)
    }
    if (role === 'remark') return
    const problem = `${nameOf(titles, column)} has an address among other text, in ${quote(cell)}.`
    throw new StrayText(`${problem} If that is no entry, name the ranges in "column".`, position)
  }

  private checkVerdict(cell: string, column: number, position: Position): void {
    const role = this.roleOf(column)
    const verdict = verdictIn(cell, role)
    if (verdict === 'exception') {
      const says = `${quote(cell)} in ${nameOf(this.columns.titles, column)}`
      throw new ListError(
        `${says} makes this row an exception. Remove it, ${READ_EVERY_ROW}`,
        position,
      )
    }
    const isFreeText = role === 'remark' && (column in this.columns.titles || cell.includes(' '))
    if (verdict === undefined && isFreeText) return
    const now = verdict ?? cell
    this.verdicts[column] ??= now
    const before = this.verdicts[column]
    if ((before === 'allow') === (now === 'allow')) return
    const both = `"allow" and ${quote(now === 'allow' ? before : now)}`
    throw new ListError(
      `one list cannot hold both ${both} rows. Split it, ${READ_EVERY_ROW}`,
      position,
    )
  }

  private checkSize(cells: readonly string[], column: number, position: Position): void {
    const { titles, ranges, tallies } = this.columns
    if (this.roleOf(column) === 'tally') return
    if (!ranges.some((each) => couldBeSizeOf(cells[each], cells[column]))) return
    const numbers = `the numbers in ${nameOf(titles, column)}`
    if (tallies?.includes(column)) {
      this.entries.warnings.add(`${numbers} are not read as sizes. If that is right, set "column".`)
      return
    }
    throw new ListError(
      `${numbers} could be prefix lengths, or counts of addresses. For lengths, give that column ` +
        'the title "prefix length"; for counts, give "parse"; for neither, set "column".',
      position,
    )
  }
}
