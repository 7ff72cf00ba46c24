import { channel } from 'node:diagnostics_channel'
import type { FastifyRequest } from 'fastify'
import type { RefusalDetails } from '../../../types/fastify'

/**
 * A message of the channel `fastify-client-ip:refusal`.
 * @example const wasTurnedAway = (refusal: RefusalMessage) => !refusal.reportOnly
 */
export interface RefusalMessage {
  /** `not-covered` is for a guard on a route outside the plugin's context. */
  readonly reason: RefusalDetails['reason'] | 'not-covered'
  /** The item of `deny` that matched, as it was written. Otherwise `null`. */
  readonly item: string | null
  /** The route's pattern, `(not found)` or `(other listener)`. */
  readonly route: string
  /** The client's whole address, even under `anonymizeLogs`. `null` if it is unknown. */
  readonly clientIp: string | null
  /** The guard only reported the request, and let it go on. */
  readonly reportOnly: boolean
  /** `null` if the request never reached Fastify's router. */
  readonly request: FastifyRequest | null
}

const refusals = channel('fastify-client-ip:refusal')

/** The message is built only if somebody listens. */
export function publishRefusal(messageOf: () => RefusalMessage): void {
  if (refusals.hasSubscribers) refusals.publish(messageOf())
}
