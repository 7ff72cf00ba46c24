import type { FastifyReply } from 'fastify'

/** For an answer that depends on who asks, and in what format. */
export function markPrivate(reply: FastifyReply): void {
  // A CORS hook may have set `vary` already.
  const vary = reply.getHeader('vary')
  reply
    .header('cache-control', 'no-store')
    .header('x-content-type-options', 'nosniff')
    .header('vary', vary === undefined ? 'accept' : `${vary}, accept`)
}
