import { createHash } from 'node:crypto'
import type { ListStatus } from '../../core/lists/registry'
import type { Refusal } from '../../core/rules/judge'
import type { ClientIpStatus } from '../../core/resolve/types'
import type { SkipReason } from '../../core/advice/trace'
import { shorten } from '../../core/text'
import type { Account, Hop } from '../../core/advice/account'
import type { Advice } from '../../core/advice/advice'
import { Html, html } from './html'
import { PAGE_STYLE } from './explain-style'

export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${createHash('sha256').update(PAGE_STYLE).digest('base64')}'`,
  "base-uri 'none'",
  "form-action 'self'",
  "frame-ancestors 'none'",
].join('; ')

// The content security policy holds the hash of the style's exact text. This element is built
// outside `html`, where the formatter would indent it.
const STYLE_ELEMENT = new Html(`<style>${PAGE_STYLE}</style>`)

// Text in the chain is shortened to this. The table of headers shows the whole value.
const MAX_TEXT_IN_CHAIN = 80

const TONES: Record<ClientIpStatus, string> = {
  direct: 'good',
  forwarded: 'good',
  claimed: 'warn',
  unresolved: 'bad',
}
const SOURCES = new Map([
  ['socket', "The socket's peer"],
  ['proxy-protocol', 'Named by the PROXY header'],
])
const SKIPS: Record<SkipReason, string> = {
  'not-trusted': 'not in its ranges',
  'secret-mismatch': 'the secret is missing or wrong',
  'header-missing': 'nothing to read in its header',
}
const REFUSALS: Record<Refusal, string> = {
  unverified: 'there is no verified address',
  'undeclared-proxy': 'it seems to have passed an undeclared proxy',
  'lookup-failed': 'a look-up failed',
  denied: 'the address is denied',
  'not-allowed': 'the address is not internal',
}

function roleOf(
  hop: Hop,
  { status, verifiedIp, internalOnly }: Account,
): [label: string, tone: string] {
  if (hop.believedBy !== null) return ['Proxy', '']
  if (hop.address === null || status === 'unresolved') return ['Walk stopped here', 'bad']
  if (verifiedIp === null) return ['Claimed client', 'warn']
  return internalOnly.refusal === 'undeclared-proxy'
    ? ['Client, or a proxy', 'warn']
    : ['Client', 'good']
}

function renderBelievedBy(entry: string): Html {
  return html`<p class="note">Believed by <code>${entry}</code></p>`
}

function renderIgnoredBy({ entry, reason }: Hop['ignoredBy'][number]): Html {
  return html`<p class="note">Ignored by <code>${entry}</code>: ${SKIPS[reason]}</p>`
}

function renderHop(hop: Hop, account: Account): Html {
  const [label, tone] = roleOf(hop, account)
  return html`<li class="${tone}">
    <p class="label">${label}</p>
    <p class="address">${hop.address ?? shorten(hop.item ?? 'no address', MAX_TEXT_IN_CHAIN)}</p>
    <p class="note">${SOURCES.get(hop.from) ?? html`Named in <code>${hop.from}</code>`}</p>
    ${hop.believedBy !== null && renderBelievedBy(hop.believedBy)}
    ${hop.ignoredBy.map(renderIgnoredBy)}
  </li>`
}

function renderUnread([header, text]: [string, string]): Html {
  return html`<li class="unread">
    <p class="label">Not believed</p>
    <p><code>${shorten(text, MAX_TEXT_IN_CHAIN)}</code></p>
    <p class="note">Further left in <code>${header}</code></p>
  </li>`
}

function renderAdvice({ message, options }: Advice): Html {
  return html`<h2>Advice</h2>
    <div class="card warn advice">
      <p>${message}</p>
      ${options !== null && html`<pre>${JSON.stringify(options, null, 2)}</pre>`}
    </div>`
}

function renderTable(rows: Array<[Html | string, Html | string]>): Html {
  // prettier-ignore
  const entries = rows.map(([term, value]) => html`<dt>${term}</dt><dd>${value}</dd>`)
  return html`<dl class="card">${entries}</dl>`
}

function verdictRows({
  verifiedIp,
  kind,
  protocol,
  internalOnly,
  proxyProtocol,
  geo,
}: Account): Array<[string, string]> {
  const rows: Array<[string, string]> = [
    ['Verified address', verifiedIp ?? 'none'],
    ['Kind of address', kind ?? 'none'],
    ['Protocol', protocol],
    [
      'Internal-only routes',
      internalOnly.refusal === null
        ? 'Admit this request'
        : `Refuse this request: ${REFUSALS[internalOnly.refusal]}`,
    ],
  ]
  if (geo !== null) {
    rows.push(
      ['Country', geo.country ?? 'unknown'],
      ['Network', geo.asn === null ? 'unknown' : `AS${geo.asn} ${geo.organization ?? ''}`.trim()],
    )
  }
  if (proxyProtocol !== null) {
    rows.push([
      'PROXY header',
      `Version ${proxyProtocol.version}, from ${proxyProtocol.sender ?? 'a Unix socket'}`,
    ])
  }
  return rows
}

function formatTime(time: Date): string {
  return `${time.toISOString().slice(0, 16).replace('T', ' ')} UTC`
}

function listRow({ name, size, loadedAt, changedAt, readAs, error }: ListStatus): [Html, Html] {
  const facts = [
    `${size.toLocaleString('en')} ${size === 1 ? 'range' : 'ranges'}`,
    loadedAt === null ? 'never loaded' : `as of ${formatTime(loadedAt)}`,
  ]
  if (changedAt !== null) facts.push(`last changed ${formatTime(changedAt)}`)
  if (readAs !== null) facts.push(`read as ${readAs}`)
  const warning =
    error !== null && html`<span class="badge warn">stale</span> <span class="note">${error}</span>`
  return [html`<code>${name}</code>`, html`${facts.join(', ')} ${warning}`]
}

function renderLists(lists: Account['lists']): Html | null {
  if (lists.length === 0) return null
  return html`<h2>Lists</h2>
    ${renderTable(lists.map(listRow))}`
}

function renderHeaders(headers: Account['headers']): Html {
  const rows = Object.entries(headers).map(([name, value]): [Html, Html] => [
    html`<code>${name}</code>`,
    html`<code>${value}</code>`,
  ])
  return rows.length === 0 ? html`<p class="card">None</p>` : renderTable(rows)
}

export function renderPage(account: Account, audit: Html | null): string {
  return html`<!doctype html>
    <html lang="en">
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>How this request was resolved</title>
      ${STYLE_ELEMENT}
      <main>
        <p class="label">Client address</p>
        <h1>${account.ip ?? 'unknown'}</h1>
        <p>
          <span class="badge ${TONES[account.status]}">${account.status}</span>
          ${account.explanation} ${account.reason !== null && html`<code>${account.reason}</code>`}
        </p>
        ${account.advice.map(renderAdvice)}
        <h2>From client to application</h2>
        <ol class="chain">
          ${Object.entries(account.unread).map(renderUnread)}
          ${account.hops.map((hop) => renderHop(hop, account))}
          <li>
            <p class="label">Application</p>
            <p>This server</p>
          </li>
        </ol>
        <h2>Verdict</h2>
        ${renderTable(verdictRows(account))} ${renderLists(account.lists)}
        <h2>Forwarding headers received</h2>
        ${renderHeaders(account.headers)} ${audit}
      </main>
    </html> `.markup
}
