// `format: 'scan'`: every range outside comments, whatever words stand round it.
import { quote } from '../../text'
import type { Text } from './decode-text'
import { GEO_ROW } from './directives'
import { type Entries, ListError } from './entries'
import { forEachLine } from './lines'
import { ADDRESS_LIKE, couldBeSizeOf, verdictOf } from './words'

// A field of remarks; or quoted text, in which nothing starts a comment; or a comment.
const COMMENT =
  /\bcomment[ =]"[^"]*"|("[^"]*")|^\s*;.*|(?<![\w/])(?:#|(?<!:)\/\/|remark\s).*|(?<!\S)\/\*.*?\*\/|<!--.*?-->/g
const OPEN_COMMENT = /(?<!\S)\/\*|<!--/
const WORD = /[\w.:/*%-]+/g
// Too short to be like an address, but perhaps meant as one: 192.0.2, 10.1. and 10/8, but no date.
const DAMAGED =
  /^(?!\d\d?\.\d\d?\.\d{4}$)\d{1,3}(?:\.\w*\.|\.$|(?:\.\d+)?\/\d\d?$)|^\/\d+$|\w\.\d+\.\d+\.\w/
const NEGATION = /!|(?<![\w-])not?\s|(?<!\S)[-~](?:\d|ip[46]:)/i
const HEADING = /[[{:]\s*$/

/** Writes each range without spaces or labels, so that it is one word. */
function joinRanges(line: string): string {
  return line
    .replace(/\s+/g, ' ')
    .replace(/\[([\da-f:.]+)\](?=\/)/gi, '$1')
    .replace(/(?<=\d|::) ?(?:-|\.\.(?=\d+\.\d+\.\d+\.)) ?(?=\d+\.|[\da-f]*:)/gi, '-')
    .replace(/(?<=\.\d+) (?:(?:net)?mask[ =])?(?=255\.|0\.0\.\d+\.[1-9])/g, '/')
    .replace(/(?<![\w.:%-])(?=[\w-]*[g-z])[\w-]+:(?=[\da-f:])/gi, '$& ')
}

export async function readScan(text: Text, entries: Entries): Promise<void> {
  let verdictOfList: string | undefined
  let commentEnd: string | undefined

  function withoutComments(line: string): string {
    if (commentEnd !== undefined && !line.includes(commentEnd)) return ''
    const rest =
      commentEnd === undefined ? line : line.slice(line.indexOf(commentEnd) + commentEnd.length)
    const code = rest.replace(COMMENT, ' $1')
    const open = OPEN_COMMENT.exec(code.replace(/"[^"]*"/g, (quoted) => ' '.repeat(quoted.length)))
    commentEnd = open === null ? undefined : open[0] === '/*' ? '*/' : '-->'
    return code.slice(0, open?.index)
  }

  function checkVerdicts(row: string, line: number): void {
    const words = row.replace(/\w+"?[=:] ?(?:no|false)\b/gi, '').match(/\w+/g) ?? []
    const verdicts = [...words.map(verdictOf), GEO_ROW.exec(row.trim())?.[2]]
    if (verdicts.includes('exception') || NEGATION.test(row.replace(/=no\b/g, ''))) {
      throw new ListError(`${quote(row.trim())} is an exception. Remove it, or give "parse".`, line)
    }
    for (const verdict of verdicts) {
      if (verdict === undefined || (verdictOfList ??= verdict) === verdict) continue
      const both = `${quote(verdictOfList)} and ${quote(verdict)}`
      throw new ListError(
        `one list cannot hold both ${both} rows. Split it, or give "parse".`,
        line,
      )
    }
  }

  await forEachLine(text, (whole, line) => {
    const row = joinRanges(withoutComments(whole))
    const words = row.match(WORD) ?? []
    const before = entries.count
    for (const [index, word] of words.entries()) {
      if (!ADDRESS_LIKE.test(word) && !DAMAGED.test(word)) continue
      const size = words.slice(index + 1, index + 3).find((next) => couldBeSizeOf(word, next))
      const isLabelled = /^(?:timeout|port|packets|eq)$/.test(words[index + 1])
      if ((size !== undefined && !isLabelled) || /^255\.(?!255\.255\.255)/.test(word)) {
        const problem = `${quote(size ?? word)} could be the size of a network.`
        throw new ListError(`${problem} Write the network as a block, or give "parse".`, line)
      }
      // A negated range is no range, so the negation is reported first.
      if (entries.count === before) checkVerdicts(row, line)
      entries.add(word.replace(/(?<=\.[\d/]+):$/, ''), line)
    }
    if (entries.count === before && HEADING.test(row)) checkVerdicts(row, line)
  })
  if (commentEnd !== undefined) throw new ListError('a comment is never closed.')
}
