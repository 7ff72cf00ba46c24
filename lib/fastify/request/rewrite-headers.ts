// `rewriteHeaders`: makes a request's headers name the client that the plugin found.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { CLIENT_HEADER } from '../../core/resolve/client-headers'
import { keepAsArrived, LAMBDA_CONTEXT_HEADER } from '../../core/resolve/headers'
import { UNKNOWN_IP, verifiedIpOf } from '../../core/resolve/info'
import type { Policy } from '../../core/resolve/policy'
import type { Resolution } from '../../core/resolve/resolution'
import { doubtAbout } from '../../core/rules/judge'
import { warnOfEarlierMiddleware } from '../guards/wiring'
import type { ResolutionOf } from './decorators'

const WRITTEN_HEADERS = ['x-forwarded-for', 'x-real-ip']
const MENTIONS_WRITTEN_HEADER = new RegExp(WRITTEN_HEADERS.join('|'), 'i')
const MAX_REMEMBERED_NAMES = 200

/** Node's three views of the headers. HTTP/2 lets none be replaced, so they change in place. */
interface Views {
  readonly headers: IncomingHttpHeaders
  readonly rawHeaders: string[]
  /** Requests over HTTP/2 and from `inject` lack it. */
  readonly headersDistinct?: NodeJS.Dict<string[]>
}

type NameTest = (name: string) => boolean

/** CGI and WSGI read X_Real_IP as X-Real-IP. PHP does so with dots, lighttpd with any sign. */
function withDashes(name: string): string {
  return name.toLowerCase().replace(/[^a-z\d-]/g, '-')
}

function clientHeadersOf({ chains }: Policy): NameTest {
  const entries = chains.flatMap((chain) => chain.entries)
  const configured = new Set(entries.map(({ header }) => withDashes(header)))
  // The application needs the rest of the event's context, which no library reads for an address.
  configured.delete(LAMBDA_CONTEXT_HEADER)
  // Requests mostly repeat their names, and the pattern costs many times as much as a look-up.
  const remembered = new Map<string, boolean>()
  return (name) => {
    let namesClient = remembered.get(name)
    // Stryker disable next-line ConditionalExpression: remembering changes no answer.
    if (namesClient === undefined) {
      const dashed = withDashes(name)
      namesClient = CLIENT_HEADER.test(dashed) || configured.has(dashed)
      // Stryker disable next-line all: the limit saves memory, and changes no answer.
      if (remembered.size === MAX_REMEMBERED_NAMES) remembered.clear()
      // Stryker disable next-line CallExpression: remembering changes no answer.
      remembered.set(name, namesClient)
    }
    return namesClient
  }
}

function remove({ headers, rawHeaders, headersDistinct }: Views, isRemoved: NameTest): void {
  for (const view of [headers, headersDistinct]) {
    for (const name in view) {
      // A header that is written again stays in its place, since deleting one is slow.
      if (!WRITTEN_HEADERS.includes(name) && isRemoved(name)) Reflect.deleteProperty(view, name)
    }
  }
  let kept = 0
  for (let index = 0; index < rawHeaders.length; index += 2) {
    if (isRemoved(rawHeaders[index])) continue
    rawHeaders[kept++] = rawHeaders[index]
    rawHeaders[kept++] = rawHeaders[index + 1]
  }
  rawHeaders.length = kept
}

function add({ headers, rawHeaders, headersDistinct }: Views, name: string, value: string): void {
  headers[name] = value
  rawHeaders.push(name, value)
  if (headersDistinct !== undefined) headersDistinct[name] = [value]
}

/** A proxy in the application would drop the headers that a client names in Connection. */
function keepWrittenHeadersOutOfConnection(views: Views): void {
  const { connection } = views.headers
  // Stryker disable next-line ConditionalExpression: the pattern does not match "undefined".
  if (connection === undefined || !MENTIONS_WRITTEN_HEADER.test(connection)) return
  const others = connection.split(',').filter((name) => !MENTIONS_WRITTEN_HEADER.test(name))
  remove(views, (name) => name.toLowerCase() === 'connection')
  if (others.length > 0) add(views, 'connection', others.join(',').trim())
}

function rewrite(views: Views, namesClient: NameTest, address: string): void {
  remove(views, namesClient)
  for (const name of WRITTEN_HEADERS) add(views, name, address)
  keepWrittenHeadersOutOfConnection(views)
}

/** Without a header, a library would take the socket's address, and so the proxy's. */
function addressFor(resolution: Resolution): string {
  return (doubtAbout(resolution) === null ? verifiedIpOf(resolution) : null) ?? UNKNOWN_IP
}

export function rewriteHeaders(
  app: FastifyInstance,
  policy: Policy,
  resolutionOf: ResolutionOf,
): void {
  warnOfEarlierMiddleware(app, 'reads the headers before "rewriteHeaders" has changed them')
  const namesClient = clientHeadersOf(policy)
  app.addHook('onRequest', function clientIpRewriteHeaders(request, _reply, done) {
    const address = addressFor(resolutionOf(request))
    keepAsArrived(request.raw)
    // Node builds `headersDistinct` on first use, from as many raw headers as arrived. So it is
    // read before any of those goes.
    // Stryker disable next-line ArrayDeclaration: nobody reads the stand-in.
    const { headers, rawHeaders = [], headersDistinct } = request.raw
    rewrite({ headers, rawHeaders, headersDistinct }, namesClient, address)
    // Once a hook has assigned to `request.headers`, Fastify lays that object over Node's.
    const overlaid = request.headers
    // Stryker disable next-line ConditionalExpression: a second rewrite only costs time.
    if (overlaid !== headers) {
      // Stryker disable next-line ArrayDeclaration: nobody reads the stand-in.
      rewrite({ headers: overlaid, rawHeaders: [] }, namesClient, address)
      request.headers = overlaid
    }
    done()
  })
}
