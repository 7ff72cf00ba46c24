import { Address } from '../address/address'
import { findPort, parseEndpoint } from '../address/parse'
import { ForwardedReader } from './forwarded'
import { ListReader } from './list-reader'
import type { Headers } from './types'

/** The port is always there and IPv6 has no brackets, so `2001:db8::1:443` means port 443. */
class ViewerAddressReader extends ListReader {
  protected override parseItem (into: Address): boolean {
    const { text, cursor: end } = this
    const start = this.passItem()
    const port = findPort(text, start, end)
    // The second test refuses an address with two ports.
    return port > start
      && parseEndpoint(text, start, port, into)
      && !/^(?:[\d.]+|\[.*\]):\d+$/.test(text.slice(start, port))
  }
}

/**
 * With Pseudo IPv4, Cloudflare names an IPv6 visitor by a hash in 240.0.0.0/4 and sends the real address apart.
 * At other times a client might be the one who sent that second header.
 */
class CloudflareReader extends ListReader {
  private readonly realAddress = new ListReader('cf-connecting-ipv6')
  private readonly candidate = new Address()
  private headers: Headers = {}

  override open (headers: Headers): void {
    super.open(headers)
    this.headers = headers
  }

  protected override parseItem (into: Address): boolean {
    if (!super.parseItem(into)) return false
    if (into.family === 6 || into.word0 >>> 28 !== 0xf) return true
    const { realAddress, candidate } = this
    realAddress.open(this.headers)
    if (!realAddress.hasMore()) return true
    if (!realAddress.take(candidate) || candidate.family !== 6) return false
    into.setIpv6(candidate.word0, candidate.word1, candidate.word2, candidate.word3)
    return true
  }
}

export function createReader (header: string): ListReader {
  switch (header) {
    case 'forwarded': return new ForwardedReader()
    case 'cloudfront-viewer-address': return new ViewerAddressReader(header)
    case 'cf-connecting-ip': return new CloudflareReader(header)
    default: return new ListReader(header)
  }
}
