import { COUNTRIES } from './countries'

/**
 * The country and network of a request's verified address. A field is `null` when it is unknown.
 * @example const { country, asn } = request.clientIpGeo // 'DE', 3320
 */
export interface ClientIpGeo {
  /** An ISO 3166-1 code, such as `DE`. */
  readonly country: string | null
  readonly asn: number | null
  readonly organization: string | null
}

export const NOWHERE: ClientIpGeo = Object.freeze({ country: null, asn: null, organization: null })

/**
 * A record, with the keys of MaxMind and DB-IP, of IPinfo, and of ip-location-db. All are tried,
 * since a file's `databaseType` does not say which it uses.
 */
export interface GeoRecord {
  readonly country?: string | { readonly iso_code?: unknown }
  readonly country_code?: unknown
  readonly autonomous_system_number?: unknown
  readonly autonomous_system_organization?: unknown
  readonly asn?: unknown
  readonly as_name?: unknown
  readonly name?: unknown
  /** MaxMind's Enterprise and DB-IP's ISP files keep the network here. */
  readonly traits?: {
    readonly autonomous_system_number?: unknown
    readonly autonomous_system_organization?: unknown
  }
}

/**
 * A record of IPinfo's ASN file describes the network's owner. Its `name` is the owner's, and so is
 * its country, wherever the client is.
 */
function describesOwner({ asn, name }: GeoRecord): boolean {
  return asn !== undefined && name !== undefined
}

function countryIn(record: GeoRecord): string | null {
  if (describesOwner(record)) return null
  const { country_code, country } = record
  // `country_code` comes first, because in IPinfo Lite `country` is a name.
  const code = country_code ?? (typeof country === 'object' ? country?.iso_code : country)
  // Some files have codes such as AP and EU. They name a region, and not a country or a union.
  return typeof code === 'string' && COUNTRIES.has(code) ? code : null
}

function asnIn(record: GeoRecord): number | null {
  const written =
    record.autonomous_system_number ?? record.traits?.autonomous_system_number ?? record.asn
  const asn = typeof written === 'string' ? Number(written.replace(/^AS/, '')) : written
  return typeof asn === 'number' && asn > 0 ? asn : null
}

function organizationIn(record: GeoRecord): string | null {
  const name =
    record.autonomous_system_organization ??
    record.traits?.autonomous_system_organization ??
    record.as_name ??
    (describesOwner(record) ? record.name : null)
  return typeof name === 'string' && name !== '' ? name : null
}

export function geoOf(record: GeoRecord): ClientIpGeo {
  return { country: countryIn(record), asn: asnIn(record), organization: organizationIn(record) }
}
