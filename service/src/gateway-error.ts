import type { FastifyReply } from 'fastify'

/** The error's own message would name the back end's address. */
export function sendGatewayError (reply: FastifyReply, timedOut: boolean): void {
  // The back end's headers may be on the reply already, and describe another body.
  for (const name of Object.keys(reply.getHeaders())) reply.removeHeader(name)
  reply.code(timedOut ? 504 : 502).send(timedOut ? 'gateway timeout' : 'bad gateway')
}
