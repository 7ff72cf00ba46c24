import { isUtf8 } from 'node:buffer'

function utf16ByteOrder (bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes.length < 2) return undefined
  // Without a byte order mark, the first character gives it away: a list always starts with ASCII.
  if (bytes.readUInt16LE() === 0xfeff || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le'
  if (bytes.readUInt16BE() === 0xfeff || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be'
  return undefined
}

/** Decodes a list as editors save it. */
export function decodeText (bytes: Buffer): string {
  const encoding = utf16ByteOrder(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined)
  if (encoding !== undefined) return new TextDecoder(encoding).decode(bytes)
  // Which code page does not matter. Outside comments a list has only ASCII, and perhaps the
  // no-break space and en dash that Windows code pages share, or the mark of a file that began as UTF-8.
  return bytes.toString('latin1').replaceAll('\x96', '–').replaceAll('\xef\xbb\xbf', '')
}
