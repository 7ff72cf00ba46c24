// Ranges separated by line ends, commas or spaces, with comments: the format that every release reads.
import { Address } from '../../address/address'
import { isAddressAndNetmask } from '../../address/netmask'
import { parseBareAddress } from '../../address/parse'
import { isDescending } from '../../address/parse-range'
import { ADDRESS_LIKE } from './columns'
import type { Text } from './decode-text'
import { Entries, ListError } from './entries'

// A line end; a comment; a range, which may have spaces round its dash; a dash alone; or separators.
// Quotes and stray byte order marks (from joined files) count as separators.
const TOKEN =
  /(\r\n?|\n)|([#;])[^\r\n]*|([^\s,"'“”‘’#;-]{1,257}(?:[ \t\xa0]{0,32}-[ \t\xa0]{0,32}[^\s,"'“”‘’#;-]{1,257})?|-)|(?:[^\S\r\n]|[,"'“”‘’]){1,256}/y
// More than any token but a comment can be, so that the end of a piece cuts none.
const LOOKAHEAD = 1024
// A comment that begins with what may be a range, and no words after it.
const FIELD_AFTER_SEMICOLON =
  /^;[\s;"']{0,32}([\da-f.:]{2,45})(?:\/\d{1,3}|\s{0,32}-\s{0,32}[\da-f.:]{2,45})?[\s"']{0,32}(?:$|[;,#])/i

function isAnotherRange(comment: string): boolean {
  const field = FIELD_AFTER_SEMICOLON.exec(comment)
  return field !== null && parseBareAddress(field[1], new Address())
}

function couldBeFirstAndLast(first: string, last: string): boolean {
  const [from, to] = [new Address(), new Address()]
  return (
    parseBareAddress(first, from) &&
    parseBareAddress(last, to) &&
    from.family === to.family &&
    !isDescending(from, to)
  )
}

class PlainReader {
  private readonly entries = new Entries()
  private line = 1
  /** The latest item, which a netmask may yet follow. */
  private held: string | null = null
  private spaced = true
  private itemsOnLine = 0
  private lineIsPair = false
  private everyLineIsPair = true
  private lineOfHiddenRow = 0

  constructor(private readonly everyAddressIsAnItem: boolean) {}

  take([whole, lineEnd, commentMark, item]: RegExpExecArray): void {
    if (item !== undefined) this.takeItem(item)
    else if (lineEnd !== undefined) this.endLine()
    else if (commentMark === ';') this.takeSemicolon(whole)
    else this.spaced &&= !whole.includes(',')
  }

  finish(): Entries {
    const { entries } = this
    this.endLine()
    if (entries.count === 0 && this.lineOfHiddenRow > 0) {
      throw new ListError(
        'this is a comment, or a row whose first cell is empty. If it is a row, set "column"; if not, start it with "#".',
        this.lineOfHiddenRow,
      )
    }
    if (entries.count > 0 && this.everyLineIsPair && !this.everyAddressIsAnItem) {
      entries.warning =
        'each line has two addresses, which are read as two hosts. If they are the ends of a range, set format: "first-last"; if not, format: "list".'
    }
    return entries
  }

  private takeItem(item: string): void {
    const { held } = this
    if (
      held !== null &&
      !this.everyAddressIsAnItem &&
      isAddressAndNetmask(held, item, this.spaced)
    ) {
      this.held = `${held}/${item}`
      return
    }
    this.lineIsPair =
      ++this.itemsOnLine === 2 &&
      this.everyLineIsPair &&
      held !== null &&
      couldBeFirstAndLast(held, item)
    this.release()
    this.held = item
    this.spaced = true
  }

  private takeSemicolon(comment: string): void {
    // Silently dropping the rest of "1.2.3.4;5.6.7.8" would leave a deny list short.
    if (this.itemsOnLine > 0 && isAnotherRange(comment)) {
      this.release()
      throw new ListError(
        '";" starts a comment, so it cannot separate addresses. Use commas or new lines, or set "format" or "column".',
        this.line,
      )
    }
    if (
      this.entries.count === 0 &&
      this.lineOfHiddenRow === 0 &&
      /[^;\s];/.test(comment) &&
      ADDRESS_LIKE.test(comment)
    )
      this.lineOfHiddenRow = this.line
  }

  private release(): void {
    if (this.held !== null) this.entries.add(this.held, this.line)
    this.held = null
  }

  private endLine(): void {
    this.release()
    if (this.itemsOnLine > 0 && !this.lineIsPair) this.everyLineIsPair = false
    this.itemsOnLine = 0
    this.line++
  }
}

export async function readPlain(text: Text, everyAddressIsAnItem: boolean): Promise<Entries> {
  const reader = new PlainReader(everyAddressIsAnItem)
  const token = new RegExp(TOKEN)

  /** Gives what it has left for the next piece. */
  function readUpTo(buffer: string, limit: number): string {
    for (token.lastIndex = 0; token.lastIndex < limit;) {
      const match = token.exec(buffer) as RegExpExecArray
      reader.take(match)
      // The comment goes on.
      if (match[2] !== undefined && token.lastIndex === buffer.length) return '#'
    }
    return buffer.slice(token.lastIndex)
  }

  let rest = ''
  for await (const piece of text())
    rest = readUpTo(rest + piece, rest.length + piece.length - LOOKAHEAD)
  readUpTo(rest, rest.length)
  return reader.finish()
}
