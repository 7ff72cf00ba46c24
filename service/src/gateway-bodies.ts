import { Http2ServerRequest } from 'node:http2'
import { PassThrough, type Readable } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { whenOver } from './when-over'

/** Fastify sees no body without a length or a type, and HTTP/2 needs neither. */
function hasBody ({ raw, method, body }: FastifyRequest): boolean {
  return body !== undefined || (method !== 'GET' && method !== 'HEAD' && raw instanceof Http2ServerRequest && !raw.stream.endAfterHeaders)
}

/** A stream of its own, since undici destroys the one that it is given, and the client is still owed an answer. */
export function bodyForBackEnd (request: FastifyRequest): Readable | undefined {
  if (!hasBody(request)) return undefined
  const { raw } = request
  const body = new PassThrough().on('error', () => {}).once('close', () => raw.unpipe(body).resume())
  // HTTP/2 ends a cancelled upload as it does a whole one, so only `aborted` tells them apart.
  raw.once('aborted', () => body.destroy(new Error('the client hung up')))
  return raw.pipe(body)
}

export function sendBodyToClient (reply: FastifyReply, body: Readable): void {
  // Fastify would close an HTTP/2 stream without an error, as if the answer were whole.
  body.on('error', (error) => reply.raw.headersSent && !reply.raw.writableEnded && reply.raw.destroy(error))
  if (reply.sent) {
    // The status was invalid, and has been answered already.
    body.destroy()
  } else if (reply.statusCode === 304) {
    // undici would report the body that a 304's Content-Length describes as missing.
    body.resume()
    reply.send()
  } else {
    // Fastify misses the hang-up of a client whose request is still queued behind another.
    whenOver(reply.request.raw, reply.raw, () => body.destroy())
    reply.send(body)
  }
}
