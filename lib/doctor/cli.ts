import { parseArgs } from 'node:util'
import { messageOf } from '../core/options/errors'
import { printable, quote } from '../core/text'
import { examine, EXIT_CODES, type Target } from './examine'
import { formatReport } from './report'

const DEFAULT_TIMEOUT_MS = 5000
const MAX_TIMEOUT_MS = 600_000

const HELP = `Usage: fastify-client-ip doctor <url of the echo route> [options]

Checks, from outside, whether a client can forge its address on a deployment of
your own. It works on any endpoint that answers with the caller's address.

Options:
  --token <token>   Also fetch the advice of the explain route
  --explain <path>  The path of that route (default: /ip/explain)
  --timeout <ms>    The time allowed for each request (default: ${DEFAULT_TIMEOUT_MS})
  --json            Print the report as JSON
  -h, --help        Print this text

Exit status:
  0  No forged header changed the answer
  1  The address can be forged
  2  It could not tell
`

const OPTIONS = {
  token: { type: 'string' },
  explain: { type: 'string' },
  timeout: { type: 'string' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const

function targetOf ([command, location, ...extra]: string[], { token, explain, timeout }: { token?: string, explain?: string, timeout?: string }): Target {
  if (command !== 'doctor') throw new Error(command === undefined ? 'Name a command: doctor.' : `${quote(command)} is not a command. The only one is doctor.`)
  const url = extra.length === 0 && URL.canParse(location) ? new URL(location) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') throw new Error('Give one URL, starting with http:// or https://.')
  if (url.username !== '' || url.password !== '') throw new Error('The URL cannot hold a user name or password.')

  const timeoutMs = Number(timeout ?? DEFAULT_TIMEOUT_MS)
  if (!Number.isInteger(timeoutMs) || timeoutMs < 1 || timeoutMs > MAX_TIMEOUT_MS) {
    throw new Error(`--timeout takes milliseconds, from 1 to ${MAX_TIMEOUT_MS}.`)
  }
  if (token === undefined && explain === undefined) return { url, timeoutMs }

  if (token !== undefined && !/^[ -~]+$/.test(token)) throw new Error('--token takes visible ASCII characters.')
  const explainUrl = new URL(explain ?? (url.pathname.endsWith('/ip') ? 'ip/explain' : '/ip/explain'), url)
  if (explainUrl.origin !== url.origin) throw new Error('--explain takes a path on the same origin.')
  return { url, timeoutMs, explain: { url: explainUrl, token } }
}

/** Any failure exits 2: Node's default of 1 would read as "forgeable". */
export async function runCli (args: string[]): Promise<{ exitCode: number, stdout: string, stderr: string }> {
  try {
    const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true })
    if (values.help === true) return { exitCode: 0, stdout: HELP, stderr: '' }
    const report = await examine(targetOf(positionals, values))
    return { exitCode: EXIT_CODES[report.verdict], stdout: formatReport(report, values.json === true), stderr: '' }
  } catch (error) {
    return { exitCode: EXIT_CODES.inconclusive, stdout: '', stderr: `${printable(messageOf(error))}\nSee fastify-client-ip --help.\n` }
  }
}
