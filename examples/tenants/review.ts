// Decides whether what an administrator typed may be saved.
import type { FastifyRequest } from 'fastify'
import { type ClientIpInfo, parseRanges } from 'fastify-client-ip'
import type { AllowList, Settings } from './store'

export interface Note {
  line?: number | undefined
  item?: string | null
  message: string
}

/** A text area, with the notes beside it. It may be saved only if it has no errors. */
export interface Field extends AllowList {
  errors: Note[]
  warnings: Note[]
}

/** An empty list is turned off, and so admits everyone. */
export function admits(
  { server }: FastifyRequest,
  { ranges }: AllowList,
  client: ClientIpInfo | string,
): boolean {
  return ranges.length === 0 || server.ipRanges.check(client, { allow: ranges }).admitted
}

/**
 * What "Add my address" adds. An IPv6 device changes its address within its /64. Behind a
 * NAT64 translator strangers share a /64, so there the key is one address.
 */
export function ownRange({ clientIpInfo, clientIpKey }: FastifyRequest): string | null {
  const hasNetwork = clientIpKey.endsWith('/64') && clientIpInfo.kind !== 'loopback'
  return hasNetwork ? clientIpKey : clientIpInfo.verifiedIp
}

/** A line of prose has an error for each word, which would bury the other lines. */
function oneForEachLine(errors: Note[]): Note[] {
  const byLine = new Map<number | undefined, Note[]>()
  for (const error of errors) {
    const notes = byLine.get(error.line) ?? []
    notes.push(error)
    byLine.set(error.line, notes)
  }
  return [...byLine].map(([line, notes]) => ({
    line,
    item: notes.map(({ item }) => item).join(' '),
    message: [...new Set(notes.map(({ message }) => message))].join(' '),
  }))
}

/** Most devices have both families, and choose between them without asking. */
function familyWarnings(ranges: string[]): Note[] {
  const hasIpv6 = ranges.some((range) => range.includes(':'))
  const hasIpv4 = ranges.some((range) => !range.includes(':'))
  if (hasIpv4 === hasIpv6) return []
  const [covered, missing] = hasIpv4 ? ['IPv4', 'IPv6'] : ['IPv6', 'IPv4']
  return [
    {
      message: `This list covers ${covered} only, so it refuses anyone who comes over ${missing}, even from the same office.`,
    },
  ]
}

export function reviewList(text: string): Field {
  const parsed = parseRanges(text)
  const ranges = parsed.ranges ?? []
  const warnings = [...parsed.warnings, ...familyWarnings(ranges)]
  return { text, ranges, errors: oneForEachLine(parsed.errors), warnings }
}

/** The lists that refuse anyone, by the names of their fields in the form. */
export function enforcedLists({ company, isTrial, keys }: Settings): string[] {
  const ofKeys = [...keys]
    .filter(([, { ranges }]) => ranges.length > 0)
    .map(([name]) => `key:${name}`)
  return company.ranges.length > 0 && !isTrial ? ['company', ...ofKeys] : ofKeys
}

/** The company's list guards the settings page too, so it must admit the person who saves it. */
export function reviewCompanyList(request: FastifyRequest, text: string, isTrial: boolean): Field {
  const field = reviewList(text)
  const own = ownRange(request)
  if (!admits(request, field, request.clientIpInfo)) {
    const cause = own === null ? 'Your address is unknown' : `You are at ${own}`
    // A trial refuses nobody. Ending it is another save, which comes through here again.
    const notes = isTrial ? field.warnings : field.errors
    notes.push({ message: `${cause}, so enforcing this list would shut you out.` })
  } else if (own?.endsWith('/64') && !admits(request, field, own.replace('/64', ''))) {
    // Only a warning, since a company's VPN can have one fixed IPv6 address.
    field.warnings.push({
      message: `Unless your IPv6 address is fixed, add ${own}, or you will be shut out when it changes.`,
    })
  }
  return field
}
