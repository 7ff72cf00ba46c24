// Back ends read a path in different ways. These functions say what it could come to mean.

const ESCAPES = /(?:%[\da-f]{2})+/gi
const ESCAPED_SYNTAX = /%(?:2f|5c|2e|3b|25|3f|23)/i
// IIS decodes "%u002e" to a dot.
const UTF16_ESCAPE = /%u[\da-f]{4}/i
// Of "//", only the second slash is odd.
const SEPARATOR = /(?<=\/)\/|[;#%\\]/
const CONTROL = /\p{Cc}/u
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/gu
// Windows drops the dots and spaces at the end of a name, so ".. " may climb too.
const DOT_SEGMENT = /[/\\;?#][.\s]+(?:[/\\;?#]|$)/
const END_OF_NAME = /(?<![.\s])[.\s]+(?=\/)/g
// Spring before 4.3 trims each name (CVE-2016-5007).
const START_OF_NAME = /(?<=\/)\s+/g
// Accents go too, since Unicode may sort one that follows the oddity in front of them.
const END_OF_BEGINNING = /(?<![.\s\p{M}])[.\s\p{M}]+$/u
// Normalizing sorts a run of accents in quadratic time. Unicode's stream-safe format allows 30.
// The two half-width kana signs count as letters, but become accents.
const PILE_OF_ACCENTS = /[\uff9e\uff9f\p{M}]{31}/u
const MAX_DECODINGS = 4

/** An oddity is what keeps a path from being plain. It is named in words, for the log. */
export type Reading =
  /** `loose` is the path as the most lenient back end reads it. */
  | { readonly kind: 'plain'; readonly loose: string; readonly oddity?: undefined }
  /** `loose` is that reading of the text before the oddity. What follows could be anything. */
  | { readonly kind: 'odd'; readonly loose: string; readonly oddity: string }
  /** A back end could take the path for any other. */
  | { readonly kind: 'could-climb'; readonly oddity: string }

/** Node gives each byte of a request's target, or of a header, as one character. */
export function withBytesEscaped(path: string): string {
  return path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`)
}

/** A path that a person typed, with its letters outside ASCII as a browser sends them. */
export function asBrowsersSend(typed: string): string {
  return withBytesEscaped(Buffer.from(typed).toString('latin1'))
}

export function withEscapesInUpperCase(path: string): string {
  // Stryker disable next-line MethodExpression: lower case would serve as well.
  return path.replace(ESCAPES, (escapes) => escapes.toUpperCase())
}

/** One spelling for every letter case and Unicode form. Only upper case has a single sigma. */
function folded(text: string): string {
  const upper = text.normalize('NFKD').toLowerCase().toUpperCase().normalize('NFKD')
  // The Turkish "İ" is an "I" and a dot, and some back ends take it for an "i".
  return upper.replace(INVISIBLE, '').replaceAll('I\u0307', 'I')
}

/**
 * Decodes and folds until no escape is left, or names the oddity that makes it too much work. It
 * throws on a malformed escape. A "%" that decoding brought, as in "50%25", may stand alone.
 */
function fullyDecoded(path: string): { text: string } | { oddity: string } {
  let decoded = decodeURIComponent(path)
  for (let decodings = 1; decodings <= MAX_DECODINGS; decodings++) {
    if (PILE_OF_ACCENTS.test(decoded)) return { oddity: 'more than 30 accents in a row' }
    const text = folded(decoded)
    if (text.search(ESCAPES) === -1) return { text }
    decoded = text.replace(ESCAPES, decodeURIComponent)
  }
  return { oddity: 'an escape that is encoded many times over' }
}

/** The oddity by which a path could climb out of the folders that it names, if it has one. */
function wayToClimb(path: string): string | null {
  if (!path.startsWith('/')) return 'no "/" at the start'
  let decoded: ReturnType<typeof fullyDecoded>
  try {
    decoded = fullyDecoded(path)
  } catch {
    return 'a malformed escape'
  }
  if ('oddity' in decoded) return decoded.oddity
  const { text } = decoded
  if (UTF16_ESCAPE.test(text)) return 'a malformed escape'
  if (CONTROL.test(text)) return 'a control character'
  return DOT_SEGMENT.test(text) ? 'a segment of only dots and spaces' : null
}

/** Reads a path that is all ASCII, without its query. */
export function readingOf(path: string): Reading {
  const climb = wayToClimb(path)
  if (climb !== null) return { kind: 'could-climb', oddity: climb }

  const escape = ESCAPED_SYNTAX.exec(path)
  // Folding turns wide separators into plain ones, so the search comes after it.
  const text = folded(decodeURIComponent(path.slice(0, escape?.index)))
  const separator = SEPARATOR.exec(text)
  const loose = text.slice(0, separator?.index).replace(START_OF_NAME, '').replace(END_OF_NAME, '')
  const oddText = separator?.[0].replace('/', '//') ?? escape?.[0]
  if (oddText === undefined) return { kind: 'plain', loose }
  return { kind: 'odd', loose: loose.replace(END_OF_BEGINNING, ''), oddity: `"${oddText}"` }
}
