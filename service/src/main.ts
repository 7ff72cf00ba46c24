#!/usr/bin/env node
import { type Config, ConfigError, readConfig, unknownVariables } from './config'
import { blameVariable } from './plugin-options'
import type { Service } from './service'

async function shutDown(
  { app, lifecycle }: Service,
  config: Config,
  signal: string,
): Promise<void> {
  // A signal often comes twice: from the terminal or the supervisor, and again from npm.
  if (lifecycle.state === 'draining') return
  app.log.info({ signal }, 'draining')
  setTimeout(() => {
    app.log.error('the drain timed out; dropping the remaining connections')
    process.exit(1)
  }, config.DRAIN_DELAY_MS + config.DRAIN_TIMEOUT_MS).unref()
  await lifecycle.drain(config.DRAIN_DELAY_MS)
  app.log.info('stopped')
  process.exit(0)
}

async function main(): Promise<void> {
  const config = readConfig(process.env)
  // Not before, so that a bad variable is reported at once.
  const { buildService } = await import('./service.js')
  const service = await buildService(config)
  for (const variable of unknownVariables(process.env))
    service.app.log.warn({ variable }, 'unknown variable ignored')
  for (const signal of ['SIGTERM', 'SIGINT'])
    process.on(signal, () => void shutDown(service, config, signal))
  await service.start()
}

main().catch((thrown: unknown) => {
  const error = blameVariable(thrown)
  console.error(error instanceof ConfigError ? error.message.replace(/\s*\n\s*/g, ' ') : error)
  process.exit(1)
})
