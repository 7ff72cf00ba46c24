import type {} from 'fastify'
import type { GuardRules, Ranges } from '../lib/options/schema'
import type { ClientIpInfo } from '../lib/resolve/types'

/** A hook for `preHandler` or any earlier stage. Its parameters are loose so that it fits every server and route type. */
export interface GuardHook {
  (request: unknown, reply: unknown, payload: unknown, done: () => void): void
  (request: unknown, reply: unknown, done: () => void): void
}

declare module 'fastify' {
  interface FastifyRequest {
    /** The client's address, or `null` when it cannot be known. */
    readonly clientIp: string | null
    /** A rate-limit key from the verified address: IPv4 as it is, IPv6 as its /64, otherwise `'unresolved'`. */
    readonly clientIpKey: string
    /** How the address was found, and how far it can be believed. */
    readonly clientIpInfo: ClientIpInfo
  }

  interface FastifyInstance {
    /**
     * Admits only internal clients.
     * @example app.get('/debug', { preHandler: app.internalOnly }, handler)
     */
    internalOnly: GuardHook
    /**
     * Builds a hook from rules.
     * @example app.get('/beta', { preHandler: app.ipGuard({ allow: 'office' }) }, handler)
     */
    ipGuard: (rules: GuardRules) => GuardHook
    ipRanges: {
      /** Replaces a named list at once, everywhere that it is used. If it throws, the list is unchanged. */
      set: (name: string, ranges: Ranges) => void
    }
  }

  interface FastifyContextConfig {
    /** Admit only internal clients. */
    internalOnly?: boolean
    /** Rules that apply on top of the `filter` option, or `false` to exempt the route from it. */
    ipFilter?: GuardRules | false
  }
}
