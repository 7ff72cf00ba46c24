import { parameterOfLastElement } from './forwarded'
import { headerText } from './headers'
import type { Resolution } from './resolution'
import type { Headers } from './types'

// A host and perhaps a port, with nothing that could change the meaning of a URL built from it.
const HOST = /^(?:[\w.-]{1,255}|\[[\da-f:.]{2,45}\])(?::\d{1,5})?$/i
const PROTOCOLS = new Map<string | undefined, 'http' | 'https'>([
  ['http', 'http'],
  ['https', 'https'],
  ['ws', 'http'],
  ['wss', 'https'],
])

/** What a trusted peer says of the original request. Only its own, last item counts. */
function reportedByPeer(
  parameter: 'proto' | 'host',
  { peerEntry }: Resolution,
  headers: Headers,
): string | undefined {
  if (peerEntry === null) return undefined
  if (peerEntry.header === 'forwarded') {
    return parameterOfLastElement(headerText(headers, 'forwarded') ?? '', parameter)
  }
  // Spelt out, since a name that is joined for each request is slow to look up.
  const text = headerText(headers, parameter === 'proto' ? 'x-forwarded-proto' : 'x-forwarded-host')
  if (text === undefined) return undefined
  const lastItem = text.split(',').findLast((item) => item.trim() !== '')
  return lastItem?.trim()
}

export function protocolOf(resolution: Resolution, headers: Headers): 'http' | 'https' {
  const reported = reportedByPeer('proto', resolution, headers)
  const protocol = PROTOCOLS.get(reported?.toLowerCase())
  if (protocol !== undefined) return protocol
  return resolution.connection.encrypted ? 'https' : 'http'
}

export function hostOf(resolution: Resolution, headers: Headers): string {
  const reported = reportedByPeer('host', resolution, headers)
  if (reported !== undefined && HOST.test(reported)) return reported
  return headerText(headers, 'host') ?? headerText(headers, ':authority') ?? ''
}
