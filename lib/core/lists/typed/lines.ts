// Splits typed text into lines and items. It forgives only what cannot change the meaning.
import { itemsOf } from '../items'

const LINE_END = /\r\n|[\n\v\f\r\x85\u2028\u2029]/
const COMMENT = /#[^\n]*/g
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/gu
// Hyphens, dashes and the minus sign, which word processors put in place of "-".
const DASHES = /[\u2010-\u2015\u2212]/g
// The full-width forms of , - . / 0-9 : and ;
const FULL_WIDTH = /[\uff0c-\uff1b]/g
const COMMA_LIKE = /[;\u3001]/g
// It opens with a quote or is empty, which tells it from an IPv6 address in brackets.
const JSON_ARRAY = /(?<![^\s,])\[(\s*(?:["'“‘][^[\]]*)?)\](?![^\s,])/g
// U+F0B7 is the bullet that Word pastes. A mark that can be part of a range needs a space after it.
const BULLET = /^(?:[•◦▪‣●·・\uf0b7]|(?:\*|\d+[.)])\s)\s*(?=[^\s,])/
// With a second dash in the line, nobody can tell which of them joins an interval.
const DASH_BULLET = /^-\s+(?=[^\s,-][^-]*$)/
// No dash or slash stands at either end, where it could join the item to its neighbour.
const QUOTED = /(?<![^\s,])(["'`“‘„«])([\w:](?:[\w\s:.*/-]*[\w:*])?)(["'`”’“»])(?![^\s,])/g
const QUOTE_PAIRS = new Set(['""', "''", '``', '“”', '‘’', '„“', '«»'])

export interface TypedLine {
  /** Counted from 1. */
  readonly number: number
  /** What stands before the comment, without its bullet and quotes. It keeps its tabs. */
  readonly content: string
  readonly items: string[]
  /** From the `#` on, or empty. */
  readonly comment: string
}

function inPlainCharacters(text: string): string {
  return text
    .split(LINE_END)
    .join('\n')
    .replace(INVISIBLE, '')
    .replace(DASHES, '-')
    .replace(FULL_WIDTH, (character) => character.normalize('NFKC'))
}

function withoutBullet(line: string): string {
  return line.replace(line.startsWith('-') ? DASH_BULLET : BULLET, '')
}

function withoutQuotes(line: string): string {
  return line.replace(QUOTED, (whole, opening: string, item: string, closing: string) =>
    QUOTE_PAIRS.has(opening + closing) ? item : whole,
  )
}

function itemsIn(content: string): string[] {
  return itemsOf(content.replace(/\s+/g, ' ').replace(/ ?([-/]) ?/g, '$1'))
}

/** A range may reach across a space, but not across a line end, comma, semicolon or bracket. */
export function* typedLinesOf(typed: string): Generator<TypedLine, void, void> {
  const text = inPlainCharacters(typed)
  const wholeLines = text.split('\n')
  const uncommented = text.replace(COMMENT, '').replace(COMMA_LIKE, ',')
  const lines = uncommented.split('\n').map((line) => withoutBullet(line.trim()))
  for (const [at, line] of lines.join('\n').replace(JSON_ARRAY, ',$1,').split('\n').entries()) {
    const content = withoutQuotes(line)
    // Stryker disable next-line StringLiteral,ArrayDeclaration: only addresses in a comment count.
    const [comment = ''] = wholeLines[at].match(COMMENT) ?? []
    yield { number: at + 1, content, items: itemsIn(content), comment }
  }
}
