import { containersIn } from '../options/presets'
import type { Options } from '../options/schema'
import { type Advice, adviceOf } from './advice'

export function isInternalNarrowed({ internal, proxies }: Options): boolean {
  return internal !== undefined || containersIn(proxies).length > 0
}

/**
 * What to log at start-up under Podman, while every private address is internal. A container cannot
 * tell how its ports are forwarded, so the advice is one that only ever admits fewer clients.
 */
export function podmanAdvice(options: Options, environment: NodeJS.ProcessEnv): Advice | undefined {
  if (environment.container !== 'podman' || isInternalNarrowed(options)) return undefined
  return adviceOf(
    'podman',
    'This looks like Podman. Run rootless, it can show every visitor to a published port as a ' +
      'private address such as 10.0.2.100, so internal-only routes would admit everyone. Add ' +
      'internal: "loopback" to your options, or name ranges that leave out the container networks.',
    { internal: 'loopback' },
  )
}
