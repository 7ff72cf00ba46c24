import type { Address } from '../address/address'
import { findPort, parseAddress, parseEndpoint } from '../address/parse'
import { readForwardedItem } from './forwarded'
import { headerText, LAMBDA_CONTEXT_HEADER } from './headers'
import { endOfItem, itemAt, type ReadItem, readPlainItem, startOfItem } from './list-items'
import type { Headers } from './types'

const ENDS_IN_PORT = /^(?:[\d.]+|\[.*\]):\d+$/

/**
 * Reads cloudfront-viewer-address. The port is always there and IPv6 has no brackets, so
 * `2001:db8::1:443` means port 443.
 */
function readViewerAddress(text: string, end: number, into: Address): number {
  const start = startOfItem(text, end)
  const port = findPort(text, start, end)
  if (port <= start || !parseEndpoint(text, start, port, into)) return ~start
  const hasSecondPort = ENDS_IN_PORT.test(text.slice(start, port))
  return itemAt(start, !hasSecondPort, into)
}

/**
 * With Pseudo IPv4, Cloudflare names an IPv6 visitor by a hash in 240.0.0.0/4, and sends the real
 * address in cf-connecting-ipv6. That header is read only then, since at other times a client
 * could have sent it.
 */
function readCloudflareItem(text: string, end: number, into: Address, headers: Headers): number {
  const start = readPlainItem(text, end, into)
  const isPseudo = start >= 0 && into.family === 4 && into.word0 >>> 28 === 0xf
  if (!isPseudo) return start
  const real = headerText(headers, 'cf-connecting-ipv6') ?? ''
  const realEnd = endOfItem(real, real.length)
  if (realEnd === 0) return start
  const isIpv6 = readPlainItem(real, realEnd, into) >= 0 && into.family === 6
  return isIpv6 ? start : ~start
}

/**
 * The whole header is one item. Payload 2.0 has the caller under `http`, and 1.0 under `identity`.
 */
function readLambdaContext(text: string, end: number, into: Address): number {
  try {
    const { http, identity } = JSON.parse(text.slice(0, end))
    const sourceIp: unknown = (http ?? identity).sourceIp
    return itemAt(0, typeof sourceIp === 'string' && parseAddress(sourceIp, into), into)
  } catch {
    return ~0
  }
}

export function readerFor(header: string): ReadItem {
  switch (header) {
    case 'forwarded':
      return readForwardedItem
    case 'cloudfront-viewer-address':
      return readViewerAddress
    case 'cf-connecting-ip':
      return readCloudflareItem
    case LAMBDA_CONTEXT_HEADER:
      return readLambdaContext
    default:
      return readPlainItem
  }
}
