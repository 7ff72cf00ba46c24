import type { Text } from './decode-text'
import { ListError } from './entries'

export const MAX_LINE_LENGTH = 32_768

/** Gives `true` to stop. */
export type VisitLine = (line: string, number: number) => unknown

function refuseLongLine(_start: string, number: number): never {
  throw new ListError('it is too long. Break it into shorter lines, or give "parse".', number)
}

/**
 * Calls `visit` with each line. A line that is too long goes to `visitLongLine`, and is the last.
 */
export async function forEachLine(
  text: Text,
  visit: VisitLine,
  visitLongLine: VisitLine = refuseLongLine,
): Promise<void> {
  let number = 0
  let rest = ''
  for await (const piece of text()) {
    // A final CR may be half of a line end.
    const lines = (rest + piece).split(/\r\n|\n|\r(?!$)/)
    rest = lines.pop() as string
    for (const line of lines) {
      number++
      if (visit(line, number) === true) return
    }
    if (rest.length > MAX_LINE_LENGTH) {
      visitLongLine(rest, number + 1)
      return
    }
  }
  visit(rest.replace(/\r$/, ''), number + 1)
}

/** Whether the text ends with this item or in its line, with no line end after it. */
export async function endsIn(text: Text, item: string, line: unknown): Promise<boolean> {
  let lastLine = 1
  let ending = ''
  for await (const piece of text()) {
    lastLine += piece.split(/\r\n?|\n/).length - 1
    if (ending.endsWith('\r') && piece.startsWith('\n')) lastLine--
    ending = ending.slice(-item.length) + piece
  }
  return line === lastLine || ending.endsWith(item)
}
