import { printable } from '../../core/text'

/** Markup that `html` has built, and that is therefore not escaped again. */
export class Html {
  constructor(readonly markup: string) {}
}

type Content = Html | string | false | null | readonly Content[]

function render(content: Content): string {
  if (content === false || content === null) return ''
  if (content instanceof Html) return content.markup
  if (typeof content !== 'string') return content.map(render).join('')
  return content
    .split('\n')
    .map(printable)
    .join('\n')
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

/** A template whose values are text unless they are `Html`. */
export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Html(parts.reduce((markup, part, index) => markup + render(values[index - 1]) + part))
}
