import { METHODS } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { GEO_HEADERS, geoHeadersOf } from '../http/geo-headers'
import { withoutQuery } from '../http/paths'
import { announcesBody, linesOf, supportMethods } from '../http/requests'
import type { Access } from './access'

// Caddy and Traefik send the first, ingress-nginx the last.
const PAGE_HEADERS = ['x-forwarded-uri', 'x-original-uri', 'x-original-url']
const MAX_LOGGED_LENGTH = 500
// A target has no space, so a value with one is two that a proxy has joined.
const TARGET = /^\/[^ \t]*$/
const UNNAMED_PATH_NOTE =
  'The config file has "paths", so the proxy must send X-Forwarded-Uri once, with the path and ' +
  'query that the visitor asked for, such as /shop?page=2.'
// A proxy that copies a missing header may pass on the client's own instead, or in Caddy's case the
// text of a placeholder. Empty ones prevent both.
const UNKNOWN_GEO = Object.fromEntries(GEO_HEADERS.map((name) => [name, '']))
// A check applies the lists itself. There is no rate limit, since nginx turns a 429 into a 500.
const OPTIONS = { config: { ipFilter: false, rateLimit: false } } as const
// Envoy asks with the method of the request that it holds. Node gives CONNECT to no route.
const CHECKED_METHODS = METHODS.filter((method) => method !== 'CONNECT')

function announcesHttp1Body({ raw, headers }: FastifyRequest): boolean {
  // Stryker disable next-line ConditionalExpression: HTTP/2 drops the header, with a warning.
  return raw.httpVersionMajor === 1 && announcesBody(headers)
}

function forLog(value: string | string[] | undefined): string | undefined {
  return value === undefined ? undefined : String(value).slice(0, MAX_LOGGED_LENGTH)
}

/** What the proxy says that the client asked for, for the log. */
function pageOf({ headers, originalUrl }: FastifyRequest): object {
  return {
    check: forLog(originalUrl),
    host: forLog(headers['x-forwarded-host']),
    page: forLog(PAGE_HEADERS.map((name) => headers[name]).find((value) => value !== undefined)),
  }
}

/** The path in X-Forwarded-Uri, or `null` if the header is missing, repeated or no path. */
function forwardedPathOf({ raw }: FastifyRequest): string | null {
  const lines = linesOf(raw.rawHeaders, 'x-forwarded-uri')
  return lines.length === 1 && TARGET.test(lines[0]) ? withoutQuery(lines[0]) : null
}

interface ForwardAuthOptions {
  readonly hasGeo: boolean
  readonly hasPolicyPaths: boolean
  /** A gateway's `paths` are for its own back end, so its checks do not apply them. */
  readonly isGateway: boolean
  readonly prefix: string
}

/**
 * Adds `/check` and `/check/<policy>`, which a proxy asks whether to admit a request. Even with no
 * lists, they admit only a verified address.
 */
export function addForwardAuth(
  app: FastifyInstance,
  access: Access,
  { hasGeo, hasPolicyPaths, isGateway, prefix }: ForwardAuthOptions,
): void {
  function answer(request: FastifyRequest, reply: FastifyReply): void {
    const { '*': policy } = request.params as { '*'?: string }
    // A proxy may announce a body and not send it. Its next check would then be read as that body.
    if (announcesHttp1Body(request)) reply.header('connection', 'close')
    reply.header('cache-control', 'no-store')
    const path = access.hasPaths && !isGateway ? forwardedPathOf(request) : undefined
    if (path === null) {
      return access.refuseUnnamedPath(reply, () => ({
        ...pageOf(request),
        note: UNNAMED_PATH_NOTE,
      }))
    }
    if (!access.vouchesFor(reply, { policy, path }, pageOf)) return
    reply.headers(UNKNOWN_GEO)
    if (hasGeo) reply.headers(geoHeadersOf(request))
    reply.header('x-real-ip', request.clientIpInfo.verifiedIp).send()
  }

  supportMethods(app, CHECKED_METHODS)
  // `preParsing` answers before Fastify waits for a body. The handler is required, but not reached.
  const route = { ...OPTIONS, method: CHECKED_METHODS, preParsing: answer, handler: answer }
  app.route({ ...route, url: `${prefix}/check` })
  if (hasPolicyPaths) app.route({ ...route, url: `${prefix}/check/*` })
}
