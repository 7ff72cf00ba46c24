// ISO 3166-1 alpha-2, and XK, which the databases use for Kosovo. Each word is a first letter and
// the letters that may follow it.
const CODES =
  'A:DEFGILMOQRSTUWXZ B:ABDEFGHIJLMNOQRSTVWYZ C:ACDFGHIKLMNORUVWXYZ D:EJKMOZ E:CEGHRST ' +
  'F:IJKMOR G:ABDEFGHILMNPQRSTUWY H:KMNRTU ' +
  'I:DELMNOQRST J:EMOP K:EGHIMNPRWYZ L:ABCIKRSTUVY M:ACDEFGHKLMNOPQRSTUVWXYZ N:ACEFGILOPRUZ ' +
  'O:M P:AEFGHKLMNRSTWY Q:A R:EOSUW ' +
  'S:ABCDEGHIJKLMNORSTVXYZ T:CDFGHJKLMNORTVWZ U:AGMSYZ V:ACEGINU W:FS X:K Y:ET Z:AMW'

export const COUNTRIES: ReadonlySet<string> = new Set(
  CODES.split(' ').flatMap((word) => [...word.slice(2)].map((second) => word[0] + second)),
)

/** The 27 member states. */
export const EUROPEAN_UNION: readonly string[] =
  'AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK'.split(' ')

const INFORMAL_CODES = new Map([
  ['UK', 'GB'],
  ['EL', 'GR'],
  ['USA', 'US'],
])

/** The code that an old or informal code, or an English name, stands for. */
export function countryMeantBy(text: string): string | undefined {
  const upper = text.toUpperCase()
  const known = INFORMAL_CODES.get(upper)
  const names = new Intl.DisplayNames('en', { type: 'region' })
  return known ?? [...COUNTRIES].find((code) => names.of(code)?.toUpperCase() === upper)
}
