import type { Logger } from '../logger'
import { ClientIpError } from '../options/errors'
import { openRangesSchema, type ValidOpenRanges } from '../options/schema'
import type { PluginOptions } from '../options/types'
import { validate, validateMethods } from '../options/validate'
import { RuleEngine } from './engine'
import { engineBehind, type IpRanges, ipRangesOf } from './ip-ranges'

interface OpenRangesOptions extends Pick<PluginOptions, 'ranges' | 'internal' | 'geo'> {
  /** A logger such as pino's, or `console`. Without one, warnings go to `process.emitWarning`. */
  logger?: Logger | undefined
  /** Another `ipRanges`, whose `internal` and `geo` this one shares. Its lists are not shared. */
  base?: IpRanges | undefined
}

const PROCESS_WARNINGS: Logger = {
  info: () => {},
  warn: (fields, message) =>
    process.emitWarning(message, { type: 'ClientIpWarning', detail: JSON.stringify(fields) }),
}

function baseOf(options: ValidOpenRanges): RuleEngine | undefined {
  if (options.base === undefined) return undefined
  const engine = engineBehind(options.base)
  if (engine === undefined) {
    const problem = 'expected app.ipRanges, or what openRanges gave.'
    throw new ClientIpError('INVALID_OPTION', 'base', problem)
  }
  const shared = (['internal', 'geo'] as const).find((key) => options[key] !== undefined)
  if (shared === undefined) return engine
  throw new ClientIpError('CONFLICTING_OPTIONS', shared, 'it comes from "base".', 'Remove one.')
}

/**
 * Gives what `app.ipRanges` is, without Fastify. It rejects with a coded error where the plugin
 * would, and then leaves nothing open. `await using` closes it too.
 * @example
 * const ipRanges = await openRanges({ ranges: { banned: { redis: process.env.REDIS_URL } } })
 * ipRanges.check(job.ip, { deny: 'banned' }).admitted
 * await ipRanges.close()
 */
export async function openRanges(
  given: OpenRangesOptions = {},
): Promise<IpRanges & { close: () => Promise<void> } & AsyncDisposable> {
  const options: unknown = given
  validate(openRangesSchema, options)
  validateMethods(options.logger, ['info', 'warn'], 'logger')
  const engine = await RuleEngine.create(options, given.logger ?? PROCESS_WARNINGS, baseOf(options))
  await engine.start()
  const close = async (): Promise<void> => engine.close()
  return Object.assign(ipRangesOf(engine), { close, [Symbol.asyncDispose]: close })
}
