// The page for browsers, and the routes that scripts written for ifconfig.co use.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { RefusalDetails } from 'fastify-client-ip'
import { pathOf, withoutQuery } from '../http/paths'
import { EXEMPT, PROBE } from '../http/route-options'
import { type Caller, callerOf } from './caller'
import { CONTENT_SECURITY_POLICY, renderPage, renderRefusal } from './page'

const TEXT = 'text/plain; charset=utf-8'
const HTML = 'text/html; charset=utf-8'
const GEO_ROUTES = {
  '/country': 'country',
  '/country-iso': 'country_iso',
  '/asn': 'asn',
  '/asn-org': 'asn_org',
} as const

/** The service's other paths, which in a gateway belong to the back end. */
export const SITE_PATHS = ['/health', '/robots.txt', '/favicon.ico']

/** The paths that tell a caller about itself. */
export function echoPaths(hasGeo: boolean): string[] {
  return ['/', '/json', ...(hasGeo ? Object.keys(GEO_ROUTES) : [])]
}

/**
 * Some libraries ask for HTML by default, and some shells call themselves Mozilla. Only a browser
 * does both.
 */
function isBrowser({ accept, 'user-agent': agent }: IncomingHttpHeaders): boolean {
  return agent?.startsWith('Mozilla/') === true && /^text\/html(?:,|$)/.test(accept ?? '')
}

/** Serves `/` from the echo route, unless the page or the whole of `/json` is wanted. */
export function rootToEcho(request: { url?: string; headers: IncomingHttpHeaders }): string {
  const url = pathOf(request)
  if (withoutQuery(url) !== '/') return url
  const query = url.slice(1)
  if (query !== '' && new URLSearchParams(query).has('format')) return `/ip${query}`
  if (request.headers.accept === 'application/json') return `/json${query}`
  return isBrowser(request.headers) ? url : `/ip${query}`
}

/** ifconfig.co describes the address in `?ip=`. A script must not take its own for that one. */
export function refuseLookUps(app: FastifyInstance, paths: string[]): void {
  app.addHook('onRequest', ({ query, url }, reply, done) => {
    const isLookUp = 'ip' in (query as object) && paths.includes(withoutQuery(url))
    if (isLookUp) reply.code(400).send('?ip= is not supported: only the caller is described\n')
    else done()
  })
}

/** Shows a refused browser the address to ask access for. A guard's 404 stays a plain 404. */
export function showRefusal(
  { headers, clientIpInfo, id }: FastifyRequest,
  reply: FastifyReply,
  { status }: Pick<RefusalDetails, 'status'>,
): void {
  if (status !== 403 || !isBrowser(headers)) return
  reply
    .code(status)
    .type(HTML)
    .header('cache-control', 'no-store')
    .header('x-content-type-options', 'nosniff')
    .header('content-security-policy', CONTENT_SECURITY_POLICY)
    .send(renderRefusal(clientIpInfo.verifiedIp, id))
}

function decimalOf(ip: string): bigint {
  if (!ip.includes(':')) {
    return ip.split('.').reduce((value, octet) => (value << 8n) | BigInt(octet), 0n)
  }
  const [before, after = []] = ip
    .split('::')
    .map((half) => half.split(':').filter((group) => group !== ''))
  const zeros = Array<string>(8 - before.length - after.length).fill('0')
  const groups = [...before, ...zeros, ...after]
  return groups.reduce((value, group) => (value << 16n) | BigInt(`0x${group}`), 0n)
}

/** Splits a User-Agent of the form `product/version comment`. */
function userAgentOf(text: string | undefined): object | undefined {
  if (!text) return undefined
  const [, product, version, comment] = /^([^/]+)(?:\/(\d\S*)?\s*(.*))?/.exec(text) ?? []
  return { product, version, comment: comment || undefined, raw_value: text }
}

function asJson({ ip, ...geo }: Caller, { headers }: FastifyRequest): string {
  const fields = { ip, ip_decimal: 0, ...geo, user_agent: userAgentOf(headers['user-agent']) }
  const json = JSON.stringify(fields, null, 2)
  // JSON.stringify cannot write a 128-bit number, so the digits replace a placeholder.
  return json.replace('"ip_decimal": 0', `"ip_decimal": ${decimalOf(ip)}`)
}

/** Makes a route handler that sends what `render` says about the caller. */
function callerHandler(
  type: string,
  render: (caller: Caller, request: FastifyRequest, reply: FastifyReply) => string,
): (request: FastifyRequest, reply: FastifyReply) => void {
  return (request, reply) => {
    const caller = callerOf(request)
    reply.header('cache-control', 'no-store').header('x-content-type-options', 'nosniff')
    if (caller === null) reply.code(500).type(TEXT).send('The client address is unknown')
    else reply.type(type).send(render(caller, request, reply))
  }
}

export function addEchoRoutes(app: FastifyInstance, hasGeo: boolean): void {
  app.get(
    '/',
    callerHandler(HTML, (caller, { protocol, host }, reply) => {
      reply
        .header('content-security-policy', CONTENT_SECURITY_POLICY)
        .header('vary', 'accept, user-agent')
      return renderPage(caller, `${protocol}://${host}`)
    }),
  )
  app.get('/json', callerHandler('application/json; charset=utf-8', asJson))
  if (hasGeo) {
    for (const [path, field] of Object.entries(GEO_ROUTES)) {
      app.get(
        path,
        callerHandler(TEXT, (caller) => `${caller[field] ?? ''}\n`),
      )
    }
  }
  app.get('/health', PROBE, async () => ({ status: 'OK' }))
  app.get('/robots.txt', EXEMPT, async () => 'User-agent: *\nDisallow: /\n')
  app.get('/favicon.ico', EXEMPT, async (_request, reply) =>
    reply.code(204).header('cache-control', 'max-age=86400').send(),
  )
}
