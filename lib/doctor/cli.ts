import { parseArgs } from 'node:util'
import { messageOf } from '../core/options/errors'
import { printable, quote } from '../core/text'
import { canonical } from './answer'
import { examine, EXIT_CODES, type Target } from './examine'
import { runList } from './list'
import type { Outcome } from './outcome'
import { formatReport } from './report'

const DEFAULT_TIMEOUT_MS = 5000
const MAX_TIMEOUT_MS = 600_000

const HELP = `Usage: fastify-client-ip doctor <url of the echo route> [options]
       fastify-client-ip list <file> [options]

The doctor checks, from outside, whether a client can forge its address on a
deployment of your own. It works on any endpoint that answers with the caller's
address. For "list", which prints how a file of ranges is read, see list --help.

Options:
  --expect <ip>     The address that the answer must be
  --closed <path>   A path that must refuse this machine; may be repeated
  --header <name>   One more header to forge; may be repeated
  --token <token>   Also fetch the advice of the explain route
  --explain <path>  The path of that route (default: /ip/explain)
  --timeout <ms>    The time allowed for each request (default: ${DEFAULT_TIMEOUT_MS})
  --json            Print the report as JSON
  -h, --help        Print this text

Exit status:
  0  No forged header changed the answer, or opened a closed path
  1  The address can be forged or is not as expected, or a path is open
  2  It could not tell, or the answer seems to be a proxy's address
`

const OPTIONS = {
  expect: { type: 'string' },
  closed: { type: 'string', multiple: true },
  header: { type: 'string', multiple: true },
  token: { type: 'string' },
  explain: { type: 'string' },
  timeout: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const

type Flags = Partial<Record<'token' | 'explain' | 'timeout' | 'expect', string>> & {
  closed?: string[]
  header?: string[]
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/
// An address in one of these would break the request, or replace what the doctor itself sends.
const RESERVED_HEADERS = [
  'accept',
  'cache-control',
  'connection',
  'content-length',
  'expect',
  'host',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'user-agent',
]

function headerToForge(text: string): string {
  if (!HEADER_NAME.test(text)) {
    throw new Error(`--header takes one name, such as x-visitor-ip, and not ${quote(text)}.`)
  }
  const name = text.toLowerCase()
  if (RESERVED_HEADERS.includes(name)) {
    throw new Error(`--header cannot be ${name}, which controls the request itself.`)
  }
  return name
}

function onSameOrigin(path: string, url: URL, flag: string): URL {
  const target = URL.canParse(path, url.href) ? new URL(path, url) : undefined
  if (path === '' || target?.origin !== url.origin) {
    throw new Error(`${flag} takes a path on the same origin.`)
  }
  return target
}

function echoUrlOf([command, location, ...extra]: string[]): URL {
  if (command === undefined) throw new Error('Name a command: doctor or list.')
  if (command === 'list') throw new Error('Put "list" before its options.')
  if (command !== 'doctor') {
    throw new Error(`${quote(command)} is not a command. The commands are doctor and list.`)
  }
  const url = extra.length === 0 && URL.canParse(location) ? new URL(location) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new Error('Give one URL, starting with http:// or https://.')
  }
  if (url.username !== '' || url.password !== '') {
    throw new Error('The URL cannot hold a user name or password.')
  }
  return url
}

function targetOf(url: URL, flags: Flags): Target {
  const { token, explain, timeout, expect, closed = [], header = [] } = flags
  const timeoutMs = Number(timeout ?? DEFAULT_TIMEOUT_MS)
  if (!Number.isInteger(timeoutMs) || timeoutMs < 1 || timeoutMs > MAX_TIMEOUT_MS) {
    throw new Error(`--timeout takes milliseconds, from 1 to ${MAX_TIMEOUT_MS}.`)
  }
  if (token !== undefined && !/^[ -~]+$/.test(token)) {
    throw new Error('--token takes visible ASCII characters.')
  }
  if (expect !== undefined && canonical(expect) === null) {
    throw new Error('--expect takes an address.')
  }
  const defaultPath = url.pathname.endsWith('/ip') ? 'ip/explain' : '/ip/explain'
  const explainUrl = onSameOrigin(explain ?? defaultPath, url, '--explain')
  return {
    url,
    timeoutMs,
    explain: token === undefined && explain === undefined ? undefined : { url: explainUrl, token },
    closed: closed.map((path) => onSameOrigin(path, url, '--closed')),
    extraHeaders: header.map(headerToForge),
    expected: canonical(expect),
  }
}

/** Node explains a missing value in several lines, which quote only our own flags' names. */
function printableError(error: unknown): string {
  const isNodesOwnText =
    (error as NodeJS.ErrnoException).code === 'ERR_PARSE_ARGS_INVALID_OPTION_VALUE'
  const lines = isNodesOwnText ? messageOf(error).split('\n') : [messageOf(error)]
  return lines.map(printable).join('\n')
}

/** Any failure exits 2: Node's default of 1 would read as "forgeable". */
export async function runCli(args: string[]): Promise<Outcome> {
  try {
    if (args[0] === 'list') return await runList(args.slice(1))
    const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true })
    if (values.help === true) return { exitCode: 0, stdout: HELP, stderr: '' }
    const report = await examine(targetOf(echoUrlOf(positionals), values))
    return {
      exitCode: EXIT_CODES[report.verdict],
      stdout: formatReport(report, values.json === true),
      stderr: '',
    }
  } catch (error) {
    return {
      exitCode: EXIT_CODES.inconclusive,
      stdout: '',
      stderr: `${printableError(error)}\nSee fastify-client-ip --help.\n`,
    }
  }
}
