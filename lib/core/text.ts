// Controls, line separators and the marks that reorder text on a screen.
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu
const MAX_QUOTED_LENGTH = 80

/** Spells out characters that a terminal or a page would act on or hide. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`)
}

/** JSON.stringify escapes only C0 controls. The result still parses to the same value. */
export function escapeUnprintableInJson(json: string): string {
  const escapeUnit = (unit: string): string =>
    `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  return json.replace(UNPRINTABLE, (character) =>
    character === '\n' ? character : character.split('').map(escapeUnit).join(''),
  )
}

export function shorten(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength)}…` : text
}

/** Quotes text from outside for a one-line message: shortened, with nothing unprintable. */
export function quote(text: string): string {
  return `"${printable(shorten(text, MAX_QUOTED_LENGTH))}"`
}
