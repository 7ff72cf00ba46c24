import type { Advice, Setup } from './advice'
import { stoppedAtEdge } from './behind-edge'
import { headerMissing, hopsTooHigh, secretMismatch, trustTooNarrow } from './declared-proxies'
import { lambdaAdapter, lambdaLoadBalancer } from './lambda'
import type { Trace } from './trace'
import { withTunnelWarning } from './tunnel'
import {
  cdnAddress,
  cloudflareWorker,
  proxyAsItsOwnClient,
  undeclaredProxy,
} from './undeclared-proxies'

// Most specific first. A later finding would only be a symptom of an earlier one.
const CHECKS = [
  lambdaAdapter,
  lambdaLoadBalancer,
  hopsTooHigh,
  stoppedAtEdge,
  cloudflareWorker,
  headerMissing,
  secretMismatch,
  cdnAddress,
  proxyAsItsOwnClient,
  undeclaredProxy,
  trustTooNarrow,
]

/** What is probably wrong with the options, going by one request. */
export function advise(setup: Setup, walked: Trace): Advice | undefined {
  for (const check of CHECKS) {
    const advice = check(setup, walked)
    if (advice !== undefined) return withTunnelWarning(advice, setup, walked)
  }
  return undefined
}
