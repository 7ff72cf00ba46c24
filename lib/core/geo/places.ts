// The `country:` and `asn:` items of rules.
import { ClientIpError } from '../options/errors'
import { quote } from '../text'
import { COUNTRIES, countryMeantBy, EUROPEAN_UNION } from './countries'
import type { ClientIpGeo } from './record'

export type GeoField = 'country' | 'asn'

export class Places {
  /** Both give the position of the first item that names a place. `null` is `country:unknown`. */
  private readonly countries = new Map<string | null, number>()
  private readonly networks = new Map<number | null, number>()

  constructor(
    private readonly items: readonly string[],
    option: string,
  ) {
    items.forEach((item, position) => {
      const value = item.slice(item.indexOf(':') + 1)
      const note = <Place>(positions: Map<Place, number>, place: Place): void => {
        if (!positions.has(place)) positions.set(place, position)
      }
      if (/^asn/i.test(item)) note(this.networks, networkOf(item, value, option))
      else for (const country of countriesOf(item, value, option)) note(this.countries, country)
    })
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

  /** The first item that matches, as it was written. */
  itemAt({ country, asn }: ClientIpGeo): string | null {
    const positions = [this.countries.get(country), this.networks.get(asn)]
    return this.items[Math.min(...positions.map((position) => position ?? Infinity))] ?? null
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
