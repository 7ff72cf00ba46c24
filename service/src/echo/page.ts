import { createHash } from 'node:crypto'
import type { Caller } from './caller'

const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6fa;
  --card: #fff;
  --ink: #192132;
  --soft: #586177;
  --line: #d9dde7;
  --accent: #2553d6;
  --on-accent: #fff;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #10141c;
    --card: #1a202c;
    --ink: #e9edf5;
    --soft: #9ea9bd;
    --line: #313b4e;
    --accent: #8fb0ff;
    --on-accent: #10141c;
  }
}
* { box-sizing: border-box }
body {
  display: grid;
  align-content: center;
  min-height: 100vh;
  margin: 0;
  padding: 2rem 1rem;
  background: var(--page);
  color: var(--ink);
  font: 16px/1.5 system-ui, sans-serif;
  overflow-wrap: anywhere;
}
main { width: 100%; max-width: 40rem; margin: 0 auto }
header { text-align: center }
h1, code { font-family: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace }
h1 {
  margin: .25rem 0;
  font-size: clamp(1.7rem, 9vw, 3.5rem);
  line-height: 1.2;
  letter-spacing: -.02em;
}
h1.long { font-size: clamp(1.15rem, 4vw, 1.65rem) }
h2, .label {
  margin: 0;
  color: var(--soft);
  font-size: .8rem;
  font-weight: 600;
  letter-spacing: .06em;
  text-transform: uppercase;
}
h2 { margin: 2.75rem 0 .6rem }
.place { margin: 0; color: var(--soft) }
.request { margin: 2rem 0 0; color: var(--soft); text-align: center }
.request code { color: var(--ink); font-size: 1em; user-select: all }
button {
  min-width: 8rem;
  margin-top: 1.25rem;
  padding: .6rem 1.5rem;
  border: 0;
  border-radius: 2rem;
  background: var(--accent);
  color: var(--on-accent);
  font: inherit;
  font-weight: 600;
  cursor: pointer;
}
button:focus-visible { outline: 2px solid var(--ink); outline-offset: 3px }
dl { margin: 0; border: 1px solid var(--line); border-radius: .75rem; background: var(--card) }
dl div {
  display: flex;
  flex-wrap: wrap;
  align-items: baseline;
  justify-content: space-between;
  gap: 0 1.5rem;
  padding: .7rem 1rem;
}
dl div + div { border-top: 1px solid var(--line) }
dt { font-size: .875rem }
dt code { font-size: 1em; user-select: all }
dd { margin: 0; color: var(--soft); font-size: .875rem }
@media (max-width: 34rem) { dl div { flex-direction: column } }
`

// `navigator.clipboard` exists only on https and localhost, so the script has a fallback.
const SCRIPT = `
const button = document.querySelector('button')
const address = document.querySelector('h1')
button.hidden = false
button.onclick = async () => {
  const copied = await navigator.clipboard?.writeText(address.textContent)
    .then(() => true, () => false)
  if (!copied) getSelection().selectAllChildren(address)
  button.textContent = copied || document.execCommand('copy') ? 'Copied' : 'Selected'
  setTimeout(() => { button.textContent = 'Copy' }, 2000)
}
`

const hashOf = (text: string): string =>
  `'sha256-${createHash('sha256').update(text).digest('base64')}'`

export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ')

const PLAIN_ORIGIN = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?$/i
const LONGEST_IPV4 = '255.255.255.255'.length

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

function renderCommand(url: string, answer: string): string {
  const command = `<code>curl ${escapeHtml(url)}</code>`
  return `<div><dt>${command}</dt><dd>${escapeHtml(answer)}</dd></div>`
}

function renderDocument(title: string, content: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<main>
${content}
</main>
</html>
`
}

/** The address in large type, with a note and a button that copies it. */
function renderAddress(label: string, ip: string, note: string): string {
  const headingClass = ip.length > LONGEST_IPV4 ? ' class="long"' : ''
  return `<header>
<p class="label">${label}</p>
<h1${headingClass}>${escapeHtml(ip).replaceAll(':', ':<wbr>')}</h1>
${note === '' ? '' : `<p class="place">${escapeHtml(note)}</p>`}
<button type="button" aria-live="polite" hidden>Copy</button>
</header>
<script>${SCRIPT}</script>`
}

export function renderPage(
  { ip, country, country_iso: code, asn, asn_org: organization }: Caller,
  origin: string,
): string {
  // People paste the commands into a shell, so an unusual Host header must not appear in them.
  const base = PLAIN_ORIGIN.test(origin) ? origin : 'https://this-server'
  const answers = {
    '': ip,
    '/json': 'everything, as JSON',
    '/country': country,
    '/country-iso': code,
    '/asn': asn,
    '/asn-org': organization,
  }
  // A command is offered only if it has an answer.
  const rows = Object.entries(answers).flatMap(([path, answer]) =>
    answer === undefined ? [] : renderCommand(base + path, answer),
  )
  const network = [asn, organization].filter(Boolean).join(' ')
  const place = [country, network].filter(Boolean).join(' · ')
  return renderDocument(
    'Your IP address',
    `${renderAddress('Your IP address', ip, place)}
<h2>From a terminal</h2>
<dl>
${rows.join('\n')}
</dl>`,
  )
}

/** It names no rule, so that a stranger learns nothing about the lists. */
export function renderRefusal(verifiedIp: string | null, requestId: string): string {
  const title = 'Access denied'
  const advice = 'If you should have access, send'
  const header =
    verifiedIp === null
      ? `<header><h1>${title}</h1><p class="place">Your IP address could not be verified. ${advice} the id below to whoever runs the site.</p></header>`
      : renderAddress(
          `${title} to your IP address`,
          verifiedIp,
          `${advice} this address and the id below to whoever runs the site.`,
        )
  const id = `<p class="request">Request id <code>${escapeHtml(requestId)}</code></p>`
  return renderDocument(title, `${header}\n${id}`)
}
