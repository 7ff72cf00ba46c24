// The `country:` and `asn:` items of rules.
import { ClientIpError } from '../options/errors'
import { quote } from '../text'
import { COUNTRIES, countryMeantBy, EUROPEAN_UNION } from './countries'
import type { ClientIpGeo } from './record'

export type GeoField = 'country' | 'asn'

export class Places {
  /** `null` stands for `country:unknown`. */
  private readonly countries = new Set<string | null>()
  private readonly networks = new Set<number | null>()

  constructor(items: readonly string[], option: string) {
    for (const item of items) {
      const value = item.slice(item.indexOf(':') + 1)
      if (/^asn/i.test(item)) this.networks.add(networkOf(item, value, option))
      else for (const country of countriesOf(item, value, option)) this.countries.add(country)
    }
  }

  /** What a database must have to answer for these items. */
  get fields(): GeoField[] {
    const fields: GeoField[] = []
    if (this.countries.size > 0) fields.push('country')
    if (this.networks.size > 0) fields.push('asn')
    return fields
  }

  has({ country, asn }: ClientIpGeo): boolean {
    return this.countries.has(country) || (asn !== null && this.networks.has(asn))
  }
}

function countriesOf(item: string, value: string, option: string): ReadonlyArray<string | null> {
  const code = value.toUpperCase()
  if (code === 'UNKNOWN') return [null]
  if (code === 'EU') return EUROPEAN_UNION
  if (COUNTRIES.has(code)) return [code]
  const meant = countryMeantBy(value)
  const advice =
    meant === undefined
      ? 'It takes a two-letter ISO 3166 code, "EU" or "unknown".'
      : `Did you mean "country:${meant}"?`
  throw new ClientIpError('INVALID_RANGE', option, `${quote(item)} names no country. ${advice}`)
}

function networkOf(item: string, value: string, option: string): number {
  const digits = /^(?:as)?([1-9]\d{0,9})$/i.exec(value)?.[1]
  if (digits !== undefined && Number(digits) < 2 ** 32) return Number(digits)
  throw new ClientIpError(
    'INVALID_RANGE',
    option,
    `${quote(item)} names no network. It takes a number, as in asn:13335.`,
  )
}
