import { Address } from '../core/address/address'
import { formatAddress } from '../core/address/format'
import { isLocal } from '../core/address/kind'
import { parseAddress } from '../core/address/parse'
import { rangeSetOf } from '../core/address/parse-range'
import bundled from '../core/lists/bundled.json'
import { quote } from '../core/text'
import { get, type Response } from './client'
import { fetchAdvice, type RemoteAdvice } from './explain-advice'
import { mendFor } from './mend'
import { FORGED_ADDRESSES, type Probe, PROBES } from './probes'

export const EXIT_CODES = { sound: 0, forgeable: 1, inconclusive: 2 }
// With a dead server, each further probe would only add a time-out.
const MAX_FAILURES_IN_A_ROW = 3

export interface Target {
  readonly url: URL
  readonly timeoutMs: number
  readonly explain?: { readonly url: URL, readonly token: string | undefined }
}

export interface ProbeResult extends Omit<Probe, 'headers'> {
  readonly outcome: 'unchanged' | 'changed' | 'inconclusive'
  readonly answer: string
}

export interface Report {
  url: string
  verdict: keyof typeof EXIT_CODES
  /** The answer to the honest request. */
  address: string | null
  forgeable: Array<{ header: string, mend: string }>
  /** Why the run proves less than it should. */
  findings: string[]
  warnings: string[]
  advice: RemoteAdvice[]
  probes: ProbeResult[]
}

function parse (text: string | undefined): Address | null {
  const address = new Address()
  return text !== undefined && parseAddress(text, address) ? address : null
}

function addressIn ({ status, body }: Response): string | null {
  const address = status === 200 ? parse(/^\s*\{\s*"ip"\s*:\s*"([^"]*)"/.exec(body)?.[1] ?? body.trim()) : null
  return address && formatAddress(address)
}

function describe (response: Response): string {
  if (response.status === 0) return response.body
  return addressIn(response) ?? (response.status === 200 ? quote(response.body) : `HTTP ${response.status}`)
}

/** Why the honest answer leaves nothing to compare with. A 500 does not: it is how an unknown client is reported. */
function obstacleIn (honest: Response): string | undefined {
  const { status, headers } = honest
  if (status === 500 || addressIn(honest) !== null) return undefined
  if (status === 0) return `There was no answer: ${honest.body}.`
  if (headers.location !== undefined) return `The URL redirects to ${quote(headers.location)}. Redirects are not followed; give the final URL.`
  return `The answer was ${describe(honest)}, not an address. Give the URL of the echo route.`
}

function outcomeOf (response: Response, honest: Response, stable: boolean): ProbeResult['outcome'] {
  const address = addressIn(response)
  // An endpoint may echo the whole header instead of one address.
  const echoesForgery = response.status === 200 && FORGED_ADDRESSES.some((forged) => (address ?? response.body).includes(forged))
  if (describe(response) === describe(honest)) return 'unchanged'
  if (echoesForgery || (address !== null && stable)) return 'changed'
  // A refusal is no proof of safety: the forged address may be what an allow list refused.
  return 'inconclusive'
}

function proxyWarning (ip: string, honest: Response): string | undefined {
  const address = parse(ip)
  if (address === null) return undefined
  const vendor = Object.entries(bundled).find(([, { ranges }]) => rangeSetOf(ranges).has(address))?.[0]
  if (vendor !== undefined) return `${ip} looks like a proxy's address: it belongs to ${vendor}. Add "${vendor}" to "proxies".`
  if (!isLocal(address)) return undefined
  const own = parse(honest.localAddress)
  return own !== null && formatAddress(own) === ip
    ? `${ip} is this machine's own address, but a proxy on this machine would look the same. Run the doctor from outside to be sure.`
    : `${ip} looks like a proxy's address, not this machine's. If so, every client gets this answer: add it to "trust".`
}

async function sendProbes ({ url, timeoutMs }: Target): Promise<Response[]> {
  const responses: Response[] = []
  let failuresInARow = 0
  for (const { headers } of PROBES) {
    const response = await get(url, headers, timeoutMs)
    responses.push(response)
    failuresInARow = response.status === 0 ? failuresInARow + 1 : 0
    if (failuresInARow === MAX_FAILURES_IN_A_ROW) break
  }
  return responses
}

async function probe (target: Target, honest: Response, report: Report): Promise<void> {
  const responses = await sendProbes(target)
  const control = await get(target.url, {}, target.timeoutMs)
  const stable = describe(control) === describe(honest)
  report.probes = responses.map((response, index) => {
    const { header, form } = PROBES[index]
    return { header, form, outcome: outcomeOf(response, honest, stable), answer: describe(response) }
  })

  const own = parse(report.address ?? undefined)
  const changed = report.probes.filter(({ outcome }) => outcome === 'changed')
  report.forgeable = [...new Set(changed.map(({ header }) => header))].map((header) => ({
    header,
    mend: mendFor(header, {
      paddedAnswer: changed.find((result) => result.header === header && result.form === 'padded')?.answer,
      honestRequestFailed: own === null,
      runFromLocalAddress: own !== null && isLocal(own),
    }),
  }))

  const unclear = report.probes.filter(({ outcome }) => outcome === 'inconclusive')
  if (own === null) report.findings.push('The honest request got HTTP 500: the application cannot tell who its client is. Check "hops", "header" and "required".')
  if (!stable) report.findings.push(`Two honest requests got different answers: ${describe(honest)}, then ${describe(control)}.`)
  if (unclear.length > 0) report.findings.push(`${unclear.length} of the forged requests proved nothing either way; the first got: ${unclear[0].answer}.`)
  if (responses.some(({ headers }) => Number(headers.age) > 0)) report.findings.push('Some answers came from a cache, so they say nothing of the application. Do not cache the echo route.')
}

/** Sends an honest request, the forged ones, and an honest one again as a control. */
export async function examine (target: Target): Promise<Report> {
  const { url, timeoutMs, explain } = target
  const honest = await get(url, {}, timeoutMs)
  const address = addressIn(honest)
  const report: Report = { url: url.origin + url.pathname, verdict: 'inconclusive', address, forgeable: [], findings: [], warnings: [], advice: [], probes: [] }

  const obstacle = obstacleIn(honest)
  if (obstacle === undefined) await probe(target, honest, report)
  else report.findings.push(obstacle)

  const warning = address === null ? undefined : proxyWarning(address, honest)
  if (warning !== undefined) report.warnings.push(warning)
  if (explain !== undefined && honest.status !== 0) {
    const advice = await fetchAdvice(explain, timeoutMs)
    if (typeof advice === 'string') report.warnings.push(advice)
    else report.advice = advice
  }

  if (report.forgeable.length > 0) report.verdict = 'forgeable'
  else if (report.findings.length === 0) report.verdict = 'sound'
  return report
}
