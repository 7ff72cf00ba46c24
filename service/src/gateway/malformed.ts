// Requests that the gateway and its back end could read in two ways.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { linesOf } from '../http/requests'
import { hasUnknownCoding } from './headers'

const HOST_AND_PORT = /^(?:\[[\da-f:.]+\]|[\w.~!$&'()*+,;=%-]*)(?::\d*)?$/i
const ABSOLUTE_TARGET = /^https?:\/\/([^/?]*)/i

/** The service speaks HTTP/2 only over TLS, so the default port is 443. */
function normalized(authority: string): string {
  return authority.toLowerCase().replace(/:(?:443)?$/, '')
}

/** The host that the request is for, which is empty if it names none, or `null` if in doubt. */
function hostOf({ raw, headers, originalUrl }: FastifyRequest): string | null {
  const { host = '' } = headers
  // RFC 9112, section 3.2.
  if (linesOf(raw.rawHeaders, 'host').length > 1 || !HOST_AND_PORT.test(host)) return null

  // RFC 9113, section 8.3.1: Host must agree with :authority.
  const authority = headers[':authority']
  if (typeof authority === 'string') {
    const agrees = headers.host === undefined || normalized(host) === normalized(authority)
    return agrees && HOST_AND_PORT.test(authority) ? authority : null
  }

  // RFC 9112, section 3.2.2: an absolute target overrules Host.
  const target = ABSOLUTE_TARGET.exec(originalUrl)?.[1]
  if (target === undefined) return host
  return target !== '' && HOST_AND_PORT.test(target) ? target : null
}

function refuse(reply: FastifyReply, status: number, text: string): void {
  if (reply.request.raw.httpVersionMajor === 1) reply.header('connection', 'close')
  reply.code(status).send(text)
}

/** Refuses such requests, and leaves the host of every other one in its Host header. */
export function refuseMalformed(app: FastifyInstance): void {
  app.addHook('onRequest', (request, reply, done) => {
    const { headers } = request.raw
    const host = hostOf(request)
    if (host === null) return refuse(reply, 400, 'the request must name one valid host')
    if (hasUnknownCoding(headers)) return refuse(reply, 501, 'the only transfer coding is chunked')
    if (headers.host !== undefined || host !== '') headers.host = host
    done()
  })
}
