import type { Text } from './decode-text'
import { ListError } from './entries'

export const MAX_LINE_LENGTH = 32_768

export class LineTooLong extends ListError {}

/** Calls `visit` with each line and its number, until it gives `true`. */
export async function forEachLine(
  text: Text,
  visit: (line: string, number: number) => unknown,
): Promise<void> {
  let number = 0
  let rest = ''
  for await (const piece of text()) {
    // A final CR may be half of a line end.
    const lines = (rest + piece).split(/\r\n|\n|\r(?!$)/)
    rest = lines.pop() as string
    for (const line of lines) {
      if (visit(line, ++number) === true) return
    }
    if (rest.length > MAX_LINE_LENGTH) throw new LineTooLong('it is too long.', number + 1)
  }
  visit(rest.replace(/\r$/, ''), number + 1)
}
