import type { OutgoingHttpHeaders } from 'node:http'
import { KNOWN_CLIENT_HEADERS } from '../core/resolve/headers'

/** Documentation addresses (RFC 5737), so that no real client is ever named. There are enough for any sane hop count. */
export const FORGED_ADDRESSES = Array.from({ length: 8 }, (_, index) => `198.51.100.${231 + index}`)

export interface Probe {
  readonly header: string
  readonly form: 'single' | 'padded' | 'repeated'
  readonly headers: OutgoingHttpHeaders
}

function itemFor (header: string, address: string): string {
  if (header === 'forwarded') return `for=${address}`
  return header === 'cloudfront-viewer-address' ? `${address}:443` : address
}

/** Fewer than 50, so that a run fits within a limit of 60 requests a minute. */
export const PROBES: readonly Probe[] = [
  ...KNOWN_CLIENT_HEADERS.flatMap((header): Probe[] => {
    const items = FORGED_ADDRESSES.map((address) => itemFor(header, address))
    return [
      { header, form: 'single', headers: { [header]: items[0] } },
      { header, form: 'padded', headers: { [header]: items.join(', ') } },
      { header, form: 'repeated', headers: { [header]: items.slice(0, 2) } },
    ]
  }),
  // A proxy that drops hop-by-hop headers after writing its own leaves the application with the proxy's address.
  { header: 'connection', form: 'single', headers: { connection: ['close', ...KNOWN_CLIENT_HEADERS].join(', ') } },
]
