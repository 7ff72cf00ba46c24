// The parts of the explain page that only the token opens.
import type { AuditedGuard, AuditedRoute, AuditVerdict, RefusingRule } from '../../../types/audit'
import { RANGE_KEYS } from '../../core/options/schema'
import { firstItems } from '../audit/refusals'
import { type Answer, type Details, withShortRules } from './explain-audit'
import { type Html, html } from './html'

const MAX_ROWS = 200
const MAX_ITEMS = 5
const MAX_ROUTES_OF_A_RULE = 20

// The table has this order, so that a limit on its rows hides the guarded routes first.
const ACCESS_TONES: Record<AuditedRoute['access'], string> = {
  open: 'bad',
  unknown: 'bad',
  'deny-list': 'warn',
  'allow-list': 'good',
}
const REASONS: Record<NonNullable<AuditVerdict['reason']>, string> = {
  denied: 'The address is denied by',
  'not-allowed': 'A guard does not allow the address.',
  unverified: 'The plugin does not cover this route, so its guard refuses everyone.',
  'undeclared-proxy': 'The request seems to have passed an undeclared proxy.',
  'lookup-failed': 'A look-up in the database failed.',
  'malformed-flag': 'A guard is malformed, so it refuses everyone.',
}

export const LOGIN_HINT = html`<h2>Routes</h2>
  <p class="card">
    To see the routes and check an address, <a href="?login">log in</a> with the explain token as
    the password.
  </p>`

function renderField(label: string, name: string, value: string, example: string): Html {
  return html`<label class="${name}">
    <span class="note">${label}</span>
    <input
      name="${name}"
      value="${value}"
      placeholder="${example}"
      autocapitalize="off"
      spellcheck="false"
    />
  </label>`
}

/** With `login`, the route asks for the password, which the browser then sends again. */
function renderForm(section: string, fields: Html[], button: string): Html {
  return html`<form action="#${section}">
    <input type="hidden" name="login" />
    ${fields}
    <button>${button}</button>
  </form>`
}

function renderOutcome(label: string, tone: string, detail: Html | string): Html {
  return html`<p class="answer"><span class="badge ${tone}">${label}</span> ${detail}</p>`
}

function renderRefusal({ reason, item, range, note }: Details): Html {
  if (reason === null) return renderOutcome('unknown', 'warn', 'It depends on the request.')
  const matched = item && html`<code>${item}</code>`
  const covering = range !== undefined && html`, which holds <code>${range}</code>`
  const detail = html`${REASONS[reason]} ${matched}${covering} ${note ?? null}`
  return renderOutcome('refused', 'bad', detail)
}

function renderRule(refusal: RefusingRule & Details): Html {
  const routes = firstItems(refusal.routes, MAX_ROUTES_OF_A_RULE).join(', ')
  return html`${renderRefusal(refusal)}
    <p class="note">${refusal.rule}, on <code>${routes}</code></p>`
}

function renderAnswer(answer: Answer): Html | Html[] {
  if ('error' in answer) return renderOutcome('not checked', 'warn', `The form ${answer.error}`)
  const admitted = renderOutcome('admitted', 'good', 'No guard refuses this address.')
  if ('refusals' in answer) {
    return answer.refusals.length > 0 ? answer.refusals.map(renderRule) : admitted
  }
  if (answer.reason !== null) return renderRefusal(answer)
  if (answer.admitted === true) return admitted
  const detail = 'No route matches, or Fastify hides the flags of the one that does.'
  return renderOutcome('unknown', 'warn', detail)
}

function renderCheck(answer: Answer | null): Html {
  const fields = [
    renderField('Address', 'ip', answer?.ip ?? '', '198.51.100.7'),
    renderField('Method', 'method', answer?.method ?? 'GET', 'GET'),
    renderField('Path', 'url', answer?.url ?? '', 'every route'),
  ]
  return html`<h2 id="check">Check an address</h2>
    <div class="card">
      ${renderForm('check', fields, 'Check')} ${answer !== null && renderAnswer(answer)}
    </div>`
}

function renderGuard(guard: AuditedGuard): Html {
  const rules = RANGE_KEYS.map((key) => {
    const items = guard[key]
    if (items === undefined) return null
    return html`<b>${key}</b> <code>${[items].flat().join(', ') || 'nobody'}</code> `
  })
  return html`<div>
    <span class="note">${guard.from}${guard.reportOnly && ', report only'}:</span> ${rules}
  </div>`
}

function renderRoute(route: AuditedRoute): Html {
  const { method, url, access, guards } = withShortRules(route, MAX_ITEMS)
  // A long path wraps before a slash.
  const segments = url.split(/(?=\/)/).map((segment) => html`${segment}<wbr />`)
  return html`<tr>
    <td><code>${method}</code></td>
    <td><code>${segments}</code></td>
    <td><span class="badge ${ACCESS_TONES[access]}">${access}</span></td>
    <td>${guards.map(renderGuard)}</td>
  </tr>`
}

function renderRows(routes: AuditedRoute[]): Html {
  const headings = ['Method', 'Path', 'Access', 'Guards'].map((name) => html`<th>${name}</th>`)
  return html`<table>
    <thead>
      <tr>
        ${headings}
      </tr>
    </thead>
    <tbody>
      ${routes.map(renderRoute)}
    </tbody>
  </table>`
}

function renderRoutes(routes: AuditedRoute[], search: string): Html {
  const found = routes.filter(({ url }) => url.includes(search))
  const groups = Object.keys(ACCESS_TONES)
    .map((access) => found.filter((route) => route.access === access))
    .filter((group) => group.length > 0)
  const counts = groups.map((group) => `${group.length.toLocaleString('en')} ${group[0].access}`)
  const limit = ` The first ${MAX_ROWS} are shown. Search to find the others.`
  return html`<h2 id="routes">Routes</h2>
    <div class="card">
      ${renderForm('routes', [renderField('Path contains', 'search', search, '/api')], 'Search')}
      <p class="counts">
        ${counts.join(', ') || 'No route matches'}.${found.length > MAX_ROWS && limit}
      </p>
      ${found.length > 0 && renderRows(groups.flat().slice(0, MAX_ROWS))}
    </div>`
}

export function renderAudit(routes: AuditedRoute[], answer: Answer | null, search: string): Html {
  return html`${renderCheck(answer)} ${renderRoutes(routes, search)}`
}
