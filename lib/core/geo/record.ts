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
}

function countryIn({ country_code, country }: GeoRecord): string | null {
  // `country_code` comes first, because in IPinfo Lite `country` is a name.
  const code = country_code ?? (typeof country === 'object' ? country?.iso_code : country)
  // Some files have codes such as AP, which is no country.
  return typeof code === 'string' && COUNTRIES.has(code) ? code : null
}

function asnIn(record: GeoRecord): number | null {
  const written = record.autonomous_system_number ?? record.asn
  const asn = typeof written === 'string' ? Number(written.replace(/^AS/, '')) : written
  return typeof asn === 'number' && asn > 0 ? asn : null
}

function organizationIn(record: GeoRecord): string | null {
  const name = record.autonomous_system_organization ?? record.as_name
  return typeof name === 'string' && name !== '' ? name : null
}

export function geoOf(record: GeoRecord): ClientIpGeo {
  return { country: countryIn(record), asn: asnIn(record), organization: organizationIn(record) }
}
