import type { Address } from './address'
import { RUN_TO_COMPRESS } from './zero-run'

// In V8, a slice of a string keeps the whole string in memory. Addresses become long-lived keys, so
// one is sliced only out of a short header.
const MAX_SLICED_SOURCE_LENGTH = 128

const OCTETS = Array.from({ length: 256 }, (_, octet) => String(octet))
const DOTTED_OCTETS = OCTETS.map((octet) => `${octet}.`)

function formatIpv4(word: number): string {
  return (
    DOTTED_OCTETS[word >>> 24] +
    DOTTED_OCTETS[(word >>> 16) & 255] +
    DOTTED_OCTETS[(word >>> 8) & 255] +
    OCTETS[word & 255]
  )
}

const groups = new Uint16Array(8)

function formatIpv6({ word0, word1, word2, word3 }: Address): string {
  groups.set([word0 >>> 16, word0, word1 >>> 16, word1, word2 >>> 16, word2, word3 >>> 16, word3])
  let zeroGroups = 0
  for (let index = 0; index < 8; index++) {
    if (groups[index] === 0) zeroGroups |= 1 << index
  }
  const run = RUN_TO_COMPRESS[zeroGroups]
  let text = ''
  let separator = ''
  for (let index = 0; index < 8;) {
    if (run !== 0 && index === run >> 4) {
      text += '::'
      separator = ''
      index += run & 15
    } else {
      text += separator + groups[index++].toString(16)
      separator = ':'
    }
  }
  return text
}

function formatAfresh(address: Address): string {
  const { source, start, end } = address
  if (address.family === 4) return formatIpv4(address.word0)
  if (end === 0) return formatIpv6(address)
  // Adding a space and slicing it off makes V8 copy the text, so the long header can be freed.
  return ` ${source.slice(start, end)}`.slice(1)
}

/** The one spelling of an address: dotted decimal, or RFC 5952. */
export function formatAddress(address: Address): string {
  const { source, start, end } = address
  if (end === 0 || source.length > MAX_SLICED_SOURCE_LENGTH) return formatAfresh(address)
  return end - start === source.length ? source : source.slice(start, end)
}
