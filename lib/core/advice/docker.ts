import { existsSync } from 'node:fs'
import type { AddressInfo } from 'node:net'
import { addressKind } from '../address/kind'
import type { GuardDescription } from '../rules/describe'
import { type Advice, adviceOf, type Setup } from './advice'
import { isInternalNarrowed } from './podman'

/**
 * What to log when a server in Docker listens where a published port can reach it, while every
 * private address is internal. `guards` is asked last, since it surveys every route.
 */
export function dockerAdvice(
  { options, registry }: Setup,
  listensOn: AddressInfo | string | null,
  guards: () => GuardDescription[],
): Advice | undefined {
  const isOnPort = typeof listensOn === 'object' && listensOn !== null
  if (!isOnPort || addressKind(listensOn.address) === 'loopback') return undefined
  if (isInternalNarrowed(options) || !existsSync('/.dockerenv')) return undefined
  const admitting = guards().flatMap(({ allow = [], except = [] }) => [allow, except])
  const usesInternal = (items: readonly string[]): boolean =>
    items.some((item) => registry.holdsInternal(item))
  if (!admitting.some(usesInternal)) return undefined
  return adviceOf(
    'docker',
    "This looks like Docker. At a published port, it can show a visitor as the network's gateway, " +
      'such as 172.17.0.1, as it does IPv6 visitors by default. Internal-only routes would admit ' +
      'them. Add internal: "loopback" to your options, or name ranges that leave out the gateway. ' +
      'In the echo service, set ECHOIP_METRICS_ALLOW.',
    { internal: 'loopback' },
  )
}
