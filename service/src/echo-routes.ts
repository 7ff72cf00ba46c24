// The page for browsers, and the routes that scripts written for ifconfig.co use.
import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type Caller, callerOf } from './caller'
import { CONTENT_SECURITY_POLICY, renderPage } from './page'
import { EXEMPT, pathOf, withoutQuery } from './routes'

const TEXT = 'text/plain; charset=utf-8'
const GEO_ROUTES = {
  '/country': 'country',
  '/country-iso': 'country_iso',
  '/asn': 'asn',
  '/asn-org': 'asn_org',
} as const

/** The paths that tell a caller about itself. */
export function echoPaths(hasGeo: boolean): string[] {
  return ['/', '/json', ...(hasGeo ? Object.keys(GEO_ROUTES) : [])]
}

/** Some libraries ask for HTML by default, and some shells call themselves Mozilla. Only a browser does both. */
function isBrowser({ accept, 'user-agent': agent }: IncomingHttpHeaders): boolean {
  return agent?.startsWith('Mozilla/') === true && /^text\/html(?:,|$)/.test(accept ?? '')
}

/** Serves `/` from the plugin's own echo route, unless a browser asks. */
export function rootToEcho(request: { url?: string; headers: IncomingHttpHeaders }): string {
  const url = pathOf(request)
  if (withoutQuery(url) !== '/') return url
  const query = url.slice(1)
  return isBrowser(request.headers) && !new URLSearchParams(query).has('format')
    ? url
    : `/ip${query}`
}

function decimalOf(ip: string): bigint {
  if (!ip.includes(':'))
    return ip.split('.').reduce((value, octet) => (value << 8n) | BigInt(octet), 0n)
  const [before, after = []] = ip
    .split('::')
    .map((half) => half.split(':').filter((group) => group !== ''))
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill('0'), ...after]
  return groups.reduce((value, group) => (value << 16n) | BigInt(`0x${group}`), 0n)
}

function userAgentOf(text: string | undefined): object | undefined {
  const [, product, version, comment] = /^([^/]+)(?:\/(\d\S*)?\s*(.*))?/.exec(text ?? '') ?? []
  return text ? { product, version, comment: comment || undefined, raw_value: text } : undefined
}

function asJson({ ip, ...place }: Caller, { headers }: FastifyRequest): string {
  // A number of 128 bits, which JSON.stringify cannot write.
  return JSON.stringify(
    { ip, ip_decimal: 0, ...place, user_agent: userAgentOf(headers['user-agent']) },
    null,
    2,
  ).replace('"ip_decimal": 0', `"ip_decimal": ${decimalOf(ip)}`)
}

function answering(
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
    answering('text/html; charset=utf-8', (caller, { protocol, host }, reply) => {
      reply
        .header('content-security-policy', CONTENT_SECURITY_POLICY)
        .header('vary', 'accept, user-agent')
      return renderPage(caller, `${protocol}://${host}`, hasGeo)
    }),
  )
  app.get('/json', answering('application/json; charset=utf-8', asJson))
  for (const [path, field] of hasGeo ? Object.entries(GEO_ROUTES) : [])
    app.get(
      path,
      answering(TEXT, (caller) => `${caller[field] ?? ''}\n`),
    )
  app.get('/health', EXEMPT, async () => ({ status: 'OK' }))
}
