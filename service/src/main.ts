#!/usr/bin/env node
import type { Config } from './config'
import type { Service } from './service'
import { describeFailure, prepareService } from './startup'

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
  const { service, config } = await prepareService(process.env)
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => void shutDown(service, config, signal))
  }
  await service.start()
}

main().catch((thrown: unknown) => {
  console.error(describeFailure(thrown))
  process.exit(1)
})
