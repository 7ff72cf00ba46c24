import { COUNTRIES } from './countries'

/** Each field is `null` when it is unknown. */
export interface ClientIpGeo {
  /** An ISO 3166-1 code, such as `DE`. */
  readonly country: string | null
  readonly asn: number | null
  readonly organization: string | null
}

export const NOWHERE: ClientIpGeo = Object.freeze({ country: null, asn: null, organization: null })

/** The keys of MaxMind and DB-IP, of IPinfo, and of ip-location-db. A file's `databaseType` tells nothing of them. */
export interface GeoRecord {
  readonly country?: string | { readonly iso_code?: unknown }
  readonly country_code?: unknown
  readonly autonomous_system_number?: unknown
  readonly autonomous_system_organization?: unknown
  readonly asn?: unknown
  readonly as_name?: unknown
}

export function geoOf(record: GeoRecord): ClientIpGeo {
  // In IPinfo Lite, `country` is a name. Some files have codes such as AP, which is no country.
  const code =
    record.country_code ??
    (typeof record.country === 'object' ? record.country?.iso_code : record.country)
  const written = record.autonomous_system_number ?? record.asn
  const asn = typeof written === 'string' ? Number(written.replace(/^AS/, '')) : written
  const organization = record.autonomous_system_organization ?? record.as_name
  return {
    country: COUNTRIES.has(code as string) ? (code as string) : null,
    asn: typeof asn === 'number' && asn > 0 ? asn : null,
    organization: typeof organization === 'string' && organization !== '' ? organization : null,
  }
}
