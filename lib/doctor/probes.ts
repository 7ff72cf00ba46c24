import type { OutgoingHttpHeaders } from 'node:http'
import { KNOWN_CLIENT_HEADERS, LAMBDA_CONTEXT_HEADER } from '../core/resolve/headers'
import { get, type Response } from './client'

// With a dead server, each further probe would only add a time-out.
const MAX_FAILURES_IN_A_ROW = 3
// Headers share requests beyond this many, so that a run fits within a limit of 60 requests a
// minute.
const MAX_GROUPS = 14

const eight = (address: (index: number) => string): string[] =>
  Array.from({ length: 8 }, (_, index) => address(index))

/**
 * Documentation addresses (RFC 5737), so that no real client is ever named. There are enough for
 * any sane hop count.
 */
export const FORGED_ADDRESSES = eight((index) => `198.51.100.${231 + index}`)

export const FORMS = ['single', 'padded', 'repeated'] as const

type Form = (typeof FORMS)[number]
type Attempt = readonly [headers: readonly string[], form: Form, addresses: readonly string[]]

export interface Probe {
  readonly header: string
  readonly form: Form
  readonly response: Response
}

function itemFor(header: string, address: string): string {
  if (header === 'forwarded') return `for=${address}`
  if (header === LAMBDA_CONTEXT_HEADER) {
    return JSON.stringify({ http: { sourceIp: address }, identity: { sourceIp: address } })
  }
  return header === 'cloudfront-viewer-address' ? `${address}:443` : address
}

function forge(
  [names, form, addresses]: Attempt,
  everyHeader: readonly string[],
): OutgoingHttpHeaders {
  return Object.fromEntries(
    names.map((name) => {
      // A proxy that drops hop-by-hop headers after writing its own leaves the application with the
      // proxy's address.
      if (name === 'connection') return [name, ['close', ...everyHeader].join(', ')]
      const items = addresses.map((address) => itemFor(name, address))
      return [name, form === 'repeated' ? items : items.join(', ')]
    }),
  )
}

/** Each header in each form. Each of the rarest headers shares a request with another rare one. */
function everyForgery(
  extraHeaders: readonly string[],
  addresses: Record<Form, string[]>,
): Attempt[] {
  const rarest = KNOWN_CLIENT_HEADERS.slice(MAX_GROUPS)
  const groups = KNOWN_CLIENT_HEADERS.slice(0, MAX_GROUPS).map((name, index) => [
    name,
    ...rarest.slice(MAX_GROUPS - 1 - index, MAX_GROUPS - index),
  ])
  for (const name of new Set(extraHeaders)) {
    if (!KNOWN_CLIENT_HEADERS.includes(name)) groups.push([name])
  }
  return [
    ...groups.flatMap((names) => FORMS.map((form): Attempt => [names, form, addresses[form]])),
    [['connection'], 'single', []],
  ]
}

function headersIn(attempts: Attempt[]): string[] {
  const names = new Set(attempts.flatMap(([headers]) => headers))
  return [...names].filter((name) => name !== 'connection')
}

export function asAStranger(extraHeaders: readonly string[]): Attempt[] {
  return everyForgery(extraHeaders, {
    single: FORGED_ADDRESSES.slice(0, 1),
    padded: FORGED_ADDRESSES,
    repeated: FORGED_ADDRESSES.slice(0, 2),
  })
}

export function asAnInsider(extraHeaders: readonly string[]): Attempt[] {
  const attempts = everyForgery(extraHeaders, {
    single: ['127.0.0.1'],
    padded: eight(() => '10.0.0.1'),
    repeated: ['192.168.0.1', '192.168.0.1'],
  })
  // A guard may admit only one of the private ranges.
  const ofEachRange = ['10.0.0.1', '172.16.0.1', '192.168.0.1', '::1'].map((address): Attempt => [
    headersIn(attempts),
    'single',
    [address],
  ])
  return [...attempts, ...ofEachRange]
}

/**
 * Sends every forgery. Headers that shared a request are sent again apart, if its answer is one
 * that `standsOut`.
 */
export async function sendProbes(
  url: URL,
  timeoutMs: number,
  attempts: Attempt[],
  standsOut: (response: Response) => boolean,
): Promise<Probe[]> {
  const probes: Probe[] = []
  const everyHeader = headersIn(attempts)
  let failuresInARow = 0
  for (const [names, form, addresses] of attempts) {
    const shared = await get(url, forge([names, form, addresses], everyHeader), timeoutMs)
    let responses = names.map(() => shared)
    if (names.length > 1 && shared.status !== 0 && standsOut(shared)) {
      const separate: Response[] = []
      for (const name of names) {
        separate.push(await get(url, forge([[name], form, addresses], everyHeader), timeoutMs))
      }
      // If the headers have an effect only together, it counts against each of them.
      if (separate.some(standsOut)) responses = separate
    }
    probes.push(...names.map((header, index) => ({ header, form, response: responses[index] })))
    failuresInARow = shared.status === 0 ? failuresInARow + 1 : 0
    if (failuresInARow === MAX_FAILURES_IN_A_ROW) break
  }
  return probes
}
