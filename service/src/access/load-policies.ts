// Turns the variables and the config file into policies, and blames a mistake on its source.
import type { FastifyInstance } from 'fastify'
import {
  type ClientIpError,
  type IpRanges,
  openRanges,
  type Ranges,
  type RangeSource,
} from 'fastify-client-ip'
import { type Config, ConfigError, splitList } from '../config/config'
import type { ConfigFile, Policy } from '../config/file'
import { blameVariable } from '../config/plugin-options'
import { ALLOW_LIST, DENY_LIST, emptyWhenBlank, listFileSources } from './list-files'
import { PathError, Paths } from './paths'
import { type CompiledPolicy, Policies } from './policies'

const BANNED = 'banned'
const VARIABLE_OF_LIST = new Map<string, keyof Config>([
  [ALLOW_LIST, 'ALLOW_FILE'],
  [DENY_LIST, 'DENY_FILE'],
  [BANNED, 'REDIS_URL'],
])
const POLICIES_WITHOUT_PATHS =
  'the config file has policies but no "paths", so none of them applies to the back end. They ' +
  'answer only at /check/<policy>. To guard the back end, write paths: { /: <policy> }.'

export function hasGlobalRules({ ALLOW, DENY, ALLOW_FILE, DENY_FILE }: Config): boolean {
  return [ALLOW, DENY, ALLOW_FILE, DENY_FILE].some((value) => value !== undefined)
}

function globalRulesOf(config: Config): Policy {
  const join = (ranges: string | undefined, list: string): string =>
    ranges === undefined ? list : `${ranges}, ${list}`
  const allow = config.ALLOW_FILE === undefined ? config.ALLOW : join(config.ALLOW, ALLOW_LIST)
  const deny = config.DENY_FILE === undefined ? config.DENY : join(config.DENY, DENY_LIST)
  return { allow: allow ?? 'any', deny }
}

/** Whether a rule or a written-out list names the bans. */
function namesBans(global: Policy, { ranges, policies }: ConfigFile): boolean {
  const rules = [global, ...policies.values()]
  return [
    ...rules.flatMap(({ allow, deny, except }) => [allow, deny, except]),
    ...Object.values(ranges),
  ]
    .flat()
    .some((text) => typeof text === 'string' && splitList(text.toLowerCase()).includes(BANNED))
}

/** The list is not optional: a service that started without its bans would admit the banned. */
async function bannedSource(url: string): Promise<RangeSource> {
  const { createRedis } = await import('../redis/client.js')
  const redis = createRedis(url)
  // The plugin takes only the client's options, and opens connections of its own.
  redis.on('error', () => {}).disconnect()
  return { redis }
}

function refuseTakenNames(config: Config, { ranges }: ConfigFile): void {
  for (const name of Object.keys(ranges)) {
    const variable = VARIABLE_OF_LIST.get(name.toLowerCase())
    if (variable === undefined || config[variable] === undefined) continue
    const problem = `ECHOIP_${variable} gives a list of that name. Choose another.`
    throw new ConfigError('CONFIG', `${config.CONFIG}: ranges.${name}: ${problem}`)
  }
}

async function listsOf(
  config: Config,
  global: Policy,
  file: ConfigFile,
): Promise<Record<string, Ranges | RangeSource>> {
  refuseTakenNames(config, file)
  const lists = { ...file.ranges, ...listFileSources(config) }
  const fileHasBans = Object.keys(lists).some((name) => name.toLowerCase() === BANNED)
  if (fileHasBans || !namesBans(global, file)) return lists
  if (config.REDIS_URL === undefined) {
    throw new ConfigError('REDIS_URL', `the list "${BANNED}" needs it, but it is not set.`)
  }
  return { ...lists, [BANNED]: await bannedSource(config.REDIS_URL) }
}

/** Restates an error about a list in terms of the variable, or the file and key, at fault. */
function blameList(error: unknown, config: Config): unknown {
  const { option = '', problem = '', message } = Object(error) as Partial<ClientIpError>
  if (!option.startsWith('ranges')) return error
  const variable = VARIABLE_OF_LIST.get(option.split('.')[1])
  if (variable === undefined || config[variable] === undefined) {
    return new ConfigError('CONFIG', `${config.CONFIG}: ${message}`)
  }
  const subject = variable === 'REDIS_URL' ? `the rules need the list "${BANNED}", but ` : ''
  return new ConfigError(variable, subject + problem)
}

function compilePolicies(
  ipRanges: IpRanges,
  { policies }: ConfigFile,
  { CONFIG }: Config,
): Map<string, CompiledPolicy> {
  const compiled = new Map<string, CompiledPolicy>()
  for (const [name, written] of policies) {
    try {
      compiled.set(name, { written, rules: ipRanges.compile(written) })
    } catch (error) {
      const { option, problem } = Object(error) as Partial<ClientIpError>
      if (option === undefined) throw error
      const key = option.replace(/^compile/, `policies.${name}`)
      throw new ConfigError('CONFIG', `${CONFIG}: ${key}: ${problem}`)
    }
  }
  return compiled
}

function pathsOf({ paths, policies }: ConfigFile, { CONFIG }: Config): Paths {
  try {
    return new Paths(paths ?? [], (name) => policies.has(name))
  } catch (error) {
    if (!(error instanceof PathError)) throw error
    throw new ConfigError('CONFIG', `${CONFIG}: paths.${error.prefix}: ${error.message}`)
  }
}

/** The YAML parser is loaded only when it is needed, since it slows start-up. */
async function configFileOf({ CONFIG }: Config): Promise<ConfigFile> {
  if (CONFIG === undefined) return { ranges: {}, policies: new Map() }
  const { readConfigFile } = await import('../config/file.js')
  return readConfigFile(CONFIG)
}

/**
 * Reads the config file and loads every list. A mistake rejects with a ConfigError. The lists keep
 * refreshing until the result is closed.
 */
export async function loadPolicies(config: Config, app: FastifyInstance): Promise<Policies> {
  const written = globalRulesOf(config)
  const file = await configFileOf(config)
  const paths = pathsOf(file, config)
  if (config.GATEWAY_TARGET !== undefined && file.policies.size > 0 && paths.rules.length === 0) {
    app.log.warn({ file: config.CONFIG }, POLICIES_WITHOUT_PATHS)
  }
  const ranges = await listsOf(config, written, file)
  // The server's own plugin has the databases, and knows what a container leaves of `internal`.
  const ipRanges = await openRanges({ ranges, base: app.ipRanges, logger: app.log }).catch(
    (error) => Promise.reject(blameList(error, config)),
  )
  const stopWatching = emptyWhenBlank(ipRanges, config, app.log)
  async function close(): Promise<void> {
    stopWatching()
    await ipRanges.close()
  }

  try {
    const global = { written, rules: ipRanges.compile(written), isSet: hasGlobalRules(config) }
    return new Policies(ipRanges, global, compilePolicies(ipRanges, file, config), paths, close)
  } catch (error) {
    await close()
    throw blameVariable(error)
  }
}
