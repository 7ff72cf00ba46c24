#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { type Command, readCommandLine, USAGE, UsageError } from './commands/arguments'
import { type Config, readConfig } from './config/config'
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

async function serve(environment: NodeJS.ProcessEnv): Promise<void> {
  // A container's first process ignores a signal that has no listener, so these come first. Until
  // the service is built, there is nothing to drain.
  let stop: (signal: string) => unknown = () => process.exit(0)
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stop(signal))

  const prepared = prepareService(environment)
  // Without a listener SIGHUP ends the process, so one that comes during start-up waits for it.
  process.on(
    'SIGHUP',
    () =>
      void prepared.then(
        ({ service }) => service.reload(),
        () => {},
      ),
  )
  const { service, config } = await prepared
  stop = (signal) => shutDown(service, config, signal)
  await service.start()
}

/** Builds the whole service, lists included, but does not listen. */
async function check(environment: NodeJS.ProcessEnv): Promise<string[]> {
  const { service } = await prepareService(environment, process.stderr)
  const policies = JSON.stringify(service.describePolicies(), null, 2)
  await service.app.close()
  return [policies, 'The configuration is valid.']
}

function version(): string {
  return JSON.parse(readFileSync(join(__dirname, '../package.json'), 'utf8')).version
}

/** Runs a command that ends by itself, and returns the lines to print. */
async function outputOf(command: Command, environment: NodeJS.ProcessEnv): Promise<string[]> {
  switch (command.name) {
    case 'ban':
    case 'unban':
    case 'bans': {
      const { runBanCommand } = await import('./commands/ban-commands.js')
      return runBanCommand(command, readConfig(environment))
    }
    case 'check':
      return check(environment)
    case 'version':
      return [version()]
    default:
      return [USAGE]
  }
}

async function main(): Promise<void> {
  const { command, environment } = readCommandLine(process.argv.slice(2), process.env)
  if (command.name === 'serve') return serve(environment)
  const lines = await outputOf(command, environment)
  if (lines.length > 0) console.log(lines.join('\n'))
}

main().catch((thrown: unknown) => {
  if (thrown instanceof UsageError) {
    console.error(`echoip: ${thrown.message} See echoip --help.`)
    process.exit(2)
  }
  console.error(describeFailure(thrown))
  process.exit(1)
})
