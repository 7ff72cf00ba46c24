// Ranges separated by line ends, commas or spaces, with comments. They may stand under one key, as
// in YAML or a file of variables.
import { isAddressAndNetmask } from '../../address/netmask'
import type { Text } from './decode-text'
import { type Entries, ListError, StrayText } from './entries'
import { type Columns, RowReader } from './rows'
import { ADDRESS_LIKE, anyOf, holdsRanges, INVERSE_MASK, verdictOf } from './words'

export interface Plain {
  /** Whether a mask after an address is an item of its own. */
  readonly masksAreItems: boolean
  /** How to read what follows a ";", which may be the rest of a table's row. */
  readonly columns: Columns
  /** In a sequence, brackets and bullets are separators, and a key opens this line. */
  readonly sequence?: { readonly line: number; readonly key: string }
}

// Quotes count as separators, and so does the byte order mark between joined files.
const SEPARATOR = /[^\S\r\n]|[,"'“”‘’]/.source
const SEPARATORS = new RegExp(`(?:${SEPARATOR})+`, 'g')
const WORD = /[^\s,"'“”‘’#;-]{1,257}/.source
const DASH = /[ \t\xa0]{0,32}-[ \t\xa0]{0,32}/.source
const TOKEN = anyOf(
  'y',
  /(\r\n?|\n)/, // a line end
  /([#;])[^\r\n]*/, // a comment
  new RegExp(`(${WORD}(?:${DASH}${WORD})?|---|- ?)`), // a range, or a lone dash
  new RegExp(`(?:${SEPARATOR}){1,256}`),
)
// More than any token but a comment can be, so that the end of a piece cuts none.
const LOOKAHEAD = 1024
const WHOLE_INVERSE_MASK = new RegExp(`^${INVERSE_MASK}$`)

/** The cells of a comment that starts with ";". */
function cellsAfterSemicolon(comment: string): string[] {
  const [row] = comment.slice(1, LOOKAHEAD).split('#', 1)
  return row.split(';').map((cell) => cell.replace(/["']/g, '').trim())
}

/** One line's items, joined by spaces, and the cells of its comment if that starts with ";". */
export function splitPlain(line: string): { items: string; cells: string[] } {
  const [items] = line.split(/[#;]/, 1)
  const cells = line[items.length] === ';' ? cellsAfterSemicolon(line.slice(items.length)) : []
  return { items: items.replace(SEPARATORS, ' ').trim(), cells }
}

/** Dropping the rest of "1.2.3.4;5.6.7.8" as a comment would leave a deny list short. */
export function startsWithRange(cells: string[]): boolean {
  const firstCell = cells.find((cell) => cell !== '') ?? ''
  return holdsRanges(firstCell.split(',', 1)[0])
}

export function hiddenRow(line: number): ListError {
  const cure = 'If it is a row, set "column"; if not, start it with "#".'
  return new ListError(`this is a comment, or a row whose first cell is empty. ${cure}`, line)
}

class PlainReader {
  line = 1
  /** The latest item of this line, which a mask may yet follow. */
  private held: string | undefined
  private commaFollows = false
  private readonly rows: RowReader

  constructor(
    private readonly format: Plain,
    private readonly entries: Entries,
  ) {
    this.rows = new RowReader(format.columns, entries, 'remark')
  }

  take([token, lineEnd, commentMark, item]: RegExpExecArray): void {
    if (item !== undefined) this.takeItem(item)
    else if (lineEnd !== undefined) this.endLine()
    else if (commentMark === ';') this.takeRestOfRow(token)
    else if (token.includes(',')) this.commaFollows = true
  }

  endLine(): void {
    if (this.held !== undefined) this.entries.add(this.held, this.line)
    this.held = undefined
    this.line++
  }

  private takeItem(item: string): void {
    const { held } = this
    if (held === undefined) {
      const isBullet = this.format.sequence !== undefined && (item === '- ' || item === '---')
      this.held = isBullet ? undefined : item.trim()
    } else if (this.isMaskOf(held, item)) {
      this.held = `${held}/${item}`
    } else {
      this.entries.add(held, this.line)
      this.held = item.trim()
    }
    this.commaFollows = false
  }

  private isMaskOf(address: string, mask: string): boolean {
    if (this.format.masksAreItems) return false
    if (isAddressAndNetmask(address, mask, !this.commaFollows)) return true
    return !this.commaFollows && WHOLE_INVERSE_MASK.test(mask) && /^[\d.]+$/.test(address)
  }

  private takeRestOfRow(comment: string): void {
    const cells = cellsAfterSemicolon(comment)
    if (this.held === undefined) {
      // A comment that starts with an address is an entry switched off. A range in a later cell may
      // belong to a row.
      const [first = '', ...others] = cells.filter((cell) => cell !== '')
      if (!ADDRESS_LIKE.test(first) && others.some(holdsRanges)) throw hiddenRow(this.line)
      return
    }
    if (startsWithRange(cells)) {
      const cure = 'Use commas or new lines.'
      throw new StrayText(
        `";" starts a comment, so it cannot separate addresses. ${cure}`,
        this.line,
      )
    }
    // Words after "; " are a remark. They are blanked, so that they cannot clash with an "allow" in
    // another row.
    const isRemark = (cell: string): boolean =>
      comment.startsWith('; ') && !/\d|::/.test(cell) && verdictOf(cell) === undefined
    this.rows.read([this.held, ...cells.map((cell) => (isRemark(cell) ? '' : cell))], this.line)
    this.held = undefined
  }
}

/** Reads by tokens and not by lines, since one line may hold the whole list. */
export async function readPlain(text: Text, format: Plain, entries: Entries): Promise<void> {
  const reader = new PlainReader(format, entries)
  const token = new RegExp(TOKEN)
  let keyAhead = format.sequence

  /** Gives the unread end of the buffer, or "#" if a comment goes on into the next piece. */
  function readUpTo(buffer: string, limit: number): string {
    token.lastIndex = 0
    while (token.lastIndex < limit) {
      if (reader.line === keyAhead?.line) {
        token.lastIndex += keyAhead.key.length
        keyAhead = undefined
        continue
      }
      const match = token.exec(buffer) as RegExpExecArray
      reader.take(match)
      const commentGoesOn = match[2] !== undefined && token.lastIndex === buffer.length
      if (commentGoesOn) return '#'
    }
    return buffer.slice(token.lastIndex)
  }

  let rest = ''
  for await (const piece of text()) {
    const buffer = rest + (format.sequence === undefined ? piece : piece.replace(/[[\]]/g, ','))
    rest = readUpTo(buffer, buffer.length - LOOKAHEAD)
  }
  readUpTo(rest, rest.length)
  reader.endLine()
}
