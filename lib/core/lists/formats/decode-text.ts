import { isUtf8 } from 'node:buffer'
import { setImmediate as nextTurn } from 'node:timers/promises'

/**
 * Text in pieces. A turn of the event loop passes between two of them, so that reading never holds
 * up requests.
 */
export type Text = () => AsyncIterable<string>

const PIECE_BYTES = 8192
// Zero-width marks, soft hyphens and DOS's end of file. A byte order mark stays, as the separator
// between joined files.
// eslint-disable-next-line no-control-regex
const INVISIBLE = /(?!\ufeff)[\p{Cf}\x1a]/gu
const DASHES = /[\u2010-\u2015\u2212]/g
const NOT_PLAIN = /[^\t\n\r -~]/

function utf16ByteOrder(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes.length < 2) return undefined
  // Without a byte order mark, the first character gives it away: a list always starts with ASCII.
  if (bytes.readUInt16LE() === 0xfeff || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le'
  if (bytes.readUInt16BE() === 0xfeff || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be'
  return undefined
}

/** Decodes a list as editors save it. */
export async function* decodeInPieces(bytes: Buffer): AsyncGenerator<string> {
  const encoding = utf16ByteOrder(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined)
  const decoder = encoding && new TextDecoder(encoding)
  for (let end = 0; end < bytes.length;) {
    if (end > 0) await nextTurn()
    const start = end
    end += PIECE_BYTES
    if (decoder !== undefined) {
      yield decoder.decode(bytes.subarray(start, end), { stream: end < bytes.length })
      continue
    }
    // The code page does not matter. Outside comments a list has only ASCII, and perhaps the
    // no-break space and en dash that Windows code pages share. A file that began as UTF-8 may
    // have a byte order mark too (EF BB BF), which must not be split between two pieces.
    if (bytes[end] === 0xbb) end++
    if (bytes[end] === 0xbf) end++
    yield bytes
      .toString('latin1', start, end)
      .replaceAll('\x96', '–')
      .replaceAll('\xef\xbb\xbf', '')
  }
}

/** The text as a person sees it: without invisible characters, and with one kind of dash. */
export function asSeen(text: string): string {
  return NOT_PLAIN.test(text) ? text.replace(INVISIBLE, '').replace(DASHES, '-') : text
}

export function textOf(bytes: Buffer): Text {
  return async function* () {
    for await (const piece of decodeInPieces(bytes)) yield asSeen(piece)
  }
}
