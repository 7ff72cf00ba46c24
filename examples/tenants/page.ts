// The settings page and the refusal page. They have no script.
import { createHash } from 'node:crypto'
import { type Markup, markup } from './markup'
import type { Field, Note } from './review'
import type { Settings, Tenant } from './store'
import { STYLE } from './style'
import { MAX_VISITORS, type Visitor } from './trial'

export interface Form {
  isTrial: boolean
  company: Field
  keys: Map<string, Field>
}

interface View {
  tenant: Tenant
  form: Form
  notice: string
  /** The fields whose lists the last save stopped enforcing. */
  turnedOff: string[]
  visitors: Visitor[]
  own: string | null
}

export const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'content-security-policy': [
    "default-src 'none'",
    `style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'`,
    "form-action 'self'",
    "frame-ancestors 'none'",
    "base-uri 'none'",
  ].join('; '),
}

function stateOf({ company, isTrial }: Settings): string {
  if (company.ranges.length === 0) return 'off'
  return isTrial ? 'on trial' : 'enforced'
}

const note = (kind: 'Error' | 'Warning', { line, item, message }: Note): Markup =>
  markup`<li class="${kind.toLowerCase()}"><code>${item ?? ''}</code><b>${kind}:</b> ${line === undefined ? '' : `Line ${line}: `}${message}</li>`

const understood = (ranges: readonly string[]): Markup =>
  markup`<li class="understood"><b>Understood as:</b>${ranges.map((range) => markup`<code>${range}</code>`)}</li>`

const alarm = (text: string): Markup =>
  markup`<p class="alarm" role="alert"><b>Enforcement is now OFF.</b> ${text}</p>`

function alarmsOf({ form, turnedOff }: View): Markup[] {
  const alarms = [...form.keys.keys()]
    .filter((name) => turnedOff.includes(`key:${name}`))
    .map((name) => alarm(`The API key “${name}” no longer has ranges of its own.`))
  if (turnedOff.includes('company')) {
    alarms.unshift(alarm("The company's list admits every address."))
  }
  return alarms
}

// A browser drops the line end that follows <textarea>, which would otherwise be the user's own.
const field = (
  name: string,
  rows: number,
  { text, ranges, errors, warnings }: Field,
): Markup => markup`
  <div class="field">
    <textarea id="${name}" name="${name}" rows="${String(rows)}" spellcheck="false"
      aria-invalid="${String(errors.length > 0)}" aria-describedby="${name}-notes">\n${text}</textarea>
    <ul id="${name}-notes">
      ${errors.map((error) => note('Error', error))}
      ${warnings.map((warning) => note('Warning', warning))}
      ${ranges.length === 0 ? '' : understood(ranges)}
    </ul>
  </div>`

const keySection = ([name, list]: [string, Field]): Markup => markup`
  <section>
    <h2><label for="key:${name}">API key “${name}”</label></h2>
    <p>The key must pass these ranges as well as the company's. They apply at once, even in a trial.</p>
    ${field(`key:${name}`, 2, list)}
  </section>`

const visitorRow = ({ client, keyName, lastSeen }: Visitor): Markup => markup`
  <tr>
    <td><code>${client.verifiedIp ?? 'unknown'}</code></td>
    <td>${keyName === null ? 'Administrator' : `API key “${keyName}”`}</td>
    <td>${lastSeen.toUTCString()}</td>
  </tr>`

const trialSection = (visitors: Visitor[]): Markup => markup`
  <section>
    <h2>Who would have been refused</h2>
    <p>${visitors.length === 0 ? 'Nobody so far.' : `The latest ${String(MAX_VISITORS)} at most, by the saved list.`}</p>
    <table>${visitors.map(visitorRow)}</table>
  </section>`

const page = (title: string, body: Markup): string =>
  markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${{ source: STYLE }}</style>
<main>
  <h1>${title}</h1>
  ${body}
</main>
</html>`.source

/** It shows nothing of the list. */
export function renderRefusal({ id, contact }: Tenant, address: string | null): string {
  return page(
    'You cannot connect from here',
    markup`
  <section>
    <p>You are signed in, but ${id} admits only certain addresses.</p>
    <h2>Your address is <code>${address ?? 'unknown'}</code></h2>
    <p>Connect from your company's network or VPN, or show this page to <b>${contact}</b>.</p>
  </section>`,
  )
}

export function renderPage(view: View): string {
  const { tenant, form, notice, visitors, own } = view
  return page(
    'Allowed addresses',
    markup`
  ${alarmsOf(view)}
  <p>The saved list of ${tenant.id} is <b id="state">${stateOf(tenant.settings)}</b>.</p>
  ${notice === '' ? '' : markup`<p class="notice" role="status">${notice}</p>`}
  <form method="post" action="settings">
    <section>
      <h2><label for="company">Company ranges</label></h2>
      <p>One address or range on each line; # starts a comment. An empty list admits everyone.</p>
      ${field('company', 8, form.company)}
      <div class="row">
        <button name="action" value="add-mine" ${own === null ? 'disabled' : ''}>Add my address</button>
        <code>${own ?? 'Your address is unknown.'}</code>
      </div>
      <label class="row">
        <input type="checkbox" name="trial" ${form.isTrial ? 'checked' : ''}>
        Trial mode: show who would be refused, but let them in
      </label>
    </section>
    ${[...form.keys].map(keySection)}
    <button name="action" value="save">Save</button>
  </form>
  ${tenant.settings.isTrial ? trialSection(visitors) : ''}`,
  )
}
