import { readFileSync } from 'node:fs'
import { parseArgs, parseEnv } from 'node:util'

export const USAGE = `Usage: echoip [options]               Run the service
       echoip ban <range> [--for 10m]  Add to the list "banned", in ECHOIP_REDIS_URL
       echoip unban <range>            Remove from that list
       echoip bans                     Show that list

  --check            Validate everything, print the policies and exit
  --config <file>    Lists and policies, in YAML or JSON. The same as ECHOIP_CONFIG
  --env-file <file>  Read ECHOIP_ variables from a file. The environment's own come first
  --for <time>       How long a ban lasts: 90s, 10m, 12h or 7d. Without it, for good
  --help, --version

ECHOIP_ variables configure the service. See docs/service/echo-service.md in fastify-client-ip.`

const OPTIONS = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
  check: { type: 'boolean' },
  config: { type: 'string' },
  'env-file': { type: 'string' },
  for: { type: 'string' },
} as const

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }

/** A mistake in the arguments. The process exits 2. */
export class UsageError extends Error {
  override name = 'UsageError'
}

export type BanCommand =
  { name: 'ban'; range: string; ttl?: number } | { name: 'unban'; range: string } | { name: 'bans' }

export type Command = BanCommand | { name: 'serve' | 'check' | 'help' | 'version' }

interface Arguments {
  readonly values: Partial<
    Record<'help' | 'version' | 'check', boolean> & Record<'config' | 'env-file' | 'for', string>
  >
  readonly positionals: string[]
}

function parse(args: string[]): Arguments {
  try {
    const parsed = parseArgs({ args, options: OPTIONS, allowPositionals: true, tokens: true })
    const seen = new Set<string>()
    for (const token of parsed.tokens) {
      if (token.kind !== 'option') continue
      // Either slip would drop a file of rules in silence.
      if (seen.has(token.name)) throw new Error(`--${token.name} is given twice`)
      if (token.value?.trim() === '') throw new Error(`--${token.name} is empty`)
      seen.add(token.name)
    }
    return parsed
  } catch (error) {
    // Node's further sentences explain how to pass the option as a positional argument.
    throw new UsageError(`${(error as Error).message.split(/\.\s/)[0]}.`)
  }
}

function parseDuration(text: string): number {
  const match = /^([1-9]\d*)([smhd])$/.exec(text)
  if (match === null) {
    throw new UsageError(`--for takes a time such as 90s, 10m or 7d, not ${JSON.stringify(text)}.`)
  }
  return Number(match[1]) * UNIT_MS[match[2]]
}

function commandOf({ values, positionals }: Arguments): Command {
  if (values.help) return { name: 'help' }
  if (values.version) return { name: 'version' }
  const [name, ...ranges] = positionals
  if (values.for !== undefined && name !== 'ban') throw new UsageError('--for goes with ban only.')
  if (positionals.length === 0) return { name: values.check ? 'check' : 'serve' }
  if (name !== 'ban' && name !== 'unban' && name !== 'bans') {
    throw new UsageError(`Unknown command ${JSON.stringify(name)}.`)
  }
  if (values.check) throw new UsageError(`--check does not go with ${name}.`)
  if (name === 'bans') {
    if (ranges.length > 0) throw new UsageError('bans takes no range.')
    return { name }
  }
  const [range] = ranges
  if (ranges.length !== 1 || /^[\s,]*$/.test(range)) {
    throw new UsageError(`${name} takes one range.`)
  }
  if (name === 'unban' || values.for === undefined) return { name, range }
  return { name, range, ttl: parseDuration(values.for) }
}

/** Node looks for this file too, even after the script's name, but does not load it from there. */
function readEnvFile(path: string): NodeJS.ProcessEnv {
  try {
    // A byte order mark would become part of the first variable's name.
    return parseEnv(readFileSync(path, 'utf8').replace(/^\uFEFF/, '')) as NodeJS.ProcessEnv
  } catch (error) {
    throw new UsageError(`--env-file: ${(error as Error).message}.`)
  }
}

/** Returns what to do, and the environment with `--env-file` and `--config` applied. */
export function readCommandLine(
  args: string[],
  inherited: NodeJS.ProcessEnv,
): { command: Command; environment: NodeJS.ProcessEnv } {
  const parsed = parse(args)
  const command = commandOf(parsed)
  const { config, 'env-file': envFile } = parsed.values
  const environment = { ...inherited }
  for (const [name, value] of Object.entries(envFile === undefined ? {} : readEnvFile(envFile))) {
    if (!environment[name]?.trim()) environment[name] = value
  }
  if (config !== undefined) environment.ECHOIP_CONFIG = config
  return { command, environment }
}
