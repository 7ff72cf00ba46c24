import { randomUUID } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance } from 'fastify'

// The id goes into the log and a header. This fits a UUID, Base64 and the usual trace ids.
const SANE_ID = /^[\w.:=+/@-]{1,128}$/

/** The sender's X-Request-ID if it is sane, or else a new one. */
export function requestIdOf({ headers }: { headers: IncomingHttpHeaders }): string {
  const sent = headers['x-request-id']
  return typeof sent === 'string' && SANE_ID.test(sent) ? sent : randomUUID()
}

/** Add it before any hook that can answer. */
export function addRequestIdHeader(app: FastifyInstance): void {
  app.addHook('onRequest', ({ id }, reply, done) => {
    reply.header('x-request-id', id)
    done()
  })
}
