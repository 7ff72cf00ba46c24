import { channel } from 'node:diagnostics_channel'

/**
 * A message of the channel `fastify-client-ip:load`.
 * @example const hasFailed = (load: LoadMessage) => load.error !== null
 */
export interface LoadMessage {
  readonly kind: 'list' | 'database'
  /** The list's name, or the database's absolute path. */
  readonly name: string
  /** Why the load failed, or `null` if it succeeded. */
  readonly error: string | null
}

const loads = channel('fastify-client-ip:load')

export function publishLoad(kind: LoadMessage['kind'], name: string, error: string | null): void {
  if (loads.hasSubscribers) loads.publish({ kind, name, error } satisfies LoadMessage)
}
