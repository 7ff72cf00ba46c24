const REQUEST_COUNT = 8192

export interface Request {
  readonly socket: { readonly remoteAddress: string }
  readonly headers: Record<string, string>
}

let state = 0x2545f491

/** A seeded xorshift generator, so that every run measures the same requests. */
export function randomBelow(limit: number): number {
  state ^= state << 13
  state ^= state >>> 17
  state ^= state << 5
  return (state >>> 0) % limit
}

export const publicIpv4 = (): string =>
  `${11 + randomBelow(89)}.${randomBelow(256)}.${randomBelow(256)}.${randomBelow(256)}`
export const privateIpv4 = (): string =>
  `10.${randomBelow(4)}.${randomBelow(256)}.${randomBelow(256)}`

export function publicIpv6(): string {
  const groups = (count: number): string =>
    Array.from({ length: count }, () => (1 + randomBelow(0xffff)).toString(16)).join(':')
  const prefix = `2a0${randomBelow(10)}:${groups(3)}`
  const isCompressed = randomBelow(4) === 0
  return isCompressed ? `${prefix}::${groups(1)}` : `${prefix}:${groups(4)}`
}

/**
 * One flat string, as the HTTP parser makes them. A string built by joining is read more slowly.
 */
function asReceived(text: string): string {
  return Buffer.from(text, 'latin1').toString('latin1')
}

export function requestWith(header: string, items: string[]): Request {
  return {
    socket: { remoteAddress: asReceived(privateIpv4()) },
    headers: { host: 'example.com', [header]: asReceived(items.join(', ')) },
  }
}

export function requests(forwardedFor: () => string[]): Request[] {
  return Array.from({ length: REQUEST_COUNT }, () => requestWith('x-forwarded-for', forwardedFor()))
}
