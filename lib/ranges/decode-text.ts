function utf16ByteOrder (bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes.length < 2) return undefined
  // Without a byte order mark, the first character gives it away: a list always starts with ASCII.
  if (bytes.readUInt16LE() === 0xfeff || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le'
  if (bytes.readUInt16BE() === 0xfeff || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be'
  return undefined
}

/** Decodes a list as editors save it. Bytes of a legacy code page become U+FFFD, which only a comment may hold. */
export function decodeText (bytes: Buffer): string {
  return new TextDecoder(utf16ByteOrder(bytes) ?? 'utf-8').decode(bytes)
}
