import type { FastifyRequest } from 'fastify'

const EU = new Set(
  'AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK'.split(' '),
)

let countryNames: Intl.DisplayNames | undefined

/** What is known of a caller, under the names that ifconfig.co uses. */
export interface Caller {
  readonly ip: string
  readonly country?: string
  readonly country_iso?: string
  readonly country_eu?: boolean
  readonly asn?: string
  readonly asn_org?: string
}

export function callerOf(request: FastifyRequest): Caller | null {
  const { ip, verifiedIp } = request.clientIpInfo
  if (ip === null) return null
  // Only the verified address is looked up, and its place must not pass for that of a claimed one.
  if (ip !== verifiedIp) return { ip }
  const { country, asn, organization } = request.clientIpGeo
  return {
    ip,
    ...(country === null
      ? {}
      : {
          country: (countryNames ??= new Intl.DisplayNames('en', { type: 'region' })).of(country),
          country_iso: country,
          country_eu: EU.has(country),
        }),
    asn: asn === null ? undefined : `AS${asn}`,
    asn_org: organization ?? undefined,
  }
}
