import type { Address } from './address'
import { parseIpv4, scanIpv4Backward } from './ipv4'
import { parseIpv6 } from './ipv6'

const COLON = 0x3a
const OPEN_BRACKET = 0x5b
const MAPPED_PREFIX = '::ffff:'
// Room for an IPv6 address, an interface name and a port. It bounds the work for any one item.
const MAX_ENDPOINT_LENGTH = 128

const ZONED = /^([^%]+)%[\w.~-]+$/
const BRACKETED = /^\[([^\]]+)\](?::(\d{1,5}))?$/
const MAX_PORT = 65535

/** An address alone: no brackets, port or zone. A mapped address stays IPv6. */
export function parseBareAddress(text: string, into: Address): boolean {
  return parseIpv4(text, 0, text.length, into) || parseIpv6(text, 0, text.length, into)
}

/** Where the colon of a final `:port` stands, or -1. */
export function findPort(text: string, start: number, end: number): number {
  let port = 0
  for (
    let position = end - 1, scale = 1;
    position >= start && scale <= 100_000;
    position--, scale *= 10
  ) {
    const code = text.charCodeAt(position)
    if (code === COLON) return scale > 1 && port <= MAX_PORT ? position : -1
    if ((code - 0x30) >>> 0 > 9) return -1
    port += (code - 0x30) * scale
  }
  return -1
}

function parseDecoratedIpv6(text: string, into: Address): boolean {
  let host = text
  if (text.charCodeAt(0) === OPEN_BRACKET) {
    const bracketed = BRACKETED.exec(text)
    if (bracketed === null || Number(bracketed[2] ?? 0) > MAX_PORT) return false
    host = bracketed[1]
  }
  host = ZONED.exec(host)?.[1] ?? host
  return parseIpv6(host, 0, host.length, into)
}

/**
 * An address as proxies write it: perhaps with brackets, a zone or a port. Mapped addresses become
 * IPv4.
 */
export function parseEndpoint(text: string, start: number, end: number, into: Address): boolean {
  if (end - start > MAX_ENDPOINT_LENGTH) return false
  if (!parseIpv6(text, start, end, into)) {
    const port = findPort(text, start, end)
    if (parseIpv4(text, start, port < 0 ? end : port, into)) return true
    if (!parseDecoratedIpv6(text.slice(start, end), into)) return false
  }
  into.unmap()
  return true
}

/**
 * `parseEndpoint` for a whole string, with a short cut for the two forms in which sockets report
 * IPv4.
 */
export function parseAddress(text: string, into: Address): boolean {
  const start = scanIpv4Backward(text, 0, text.length, into)
  if (start === 0) return true
  if (start === MAPPED_PREFIX.length && text.startsWith(MAPPED_PREFIX)) return true
  return parseEndpoint(text, 0, text.length, into)
}
