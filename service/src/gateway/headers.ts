import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { type Config, splitList } from '../config/config'
import { GEO_HEADERS, geoHeadersOf } from '../http/geo-headers'
import { linesForHttp2 } from './single-valued'

const anyOf = (patterns: string[]): RegExp => new RegExp(`^(?:${patterns.join('|')})$`)

/** What a back end might take for the client's address. A test keeps it equal to the plugin's. */
export const CLIENT_HEADER = anyOf([
  '(?:x-(?:original-)?)?forwarded(?:-for)?',
  '(?:.*-)?(?:real|client|connecting|connection|originating|remote|user|socket)-?ip(?:v6)?',
  'cf-pseudo-ipv4',
  'cloudfront-viewer-address',
  'x-envoy-external-address',
  'x-vercel-forwarded-for',
  '(?:x-)?remote-addr',
  'x-original-for',
])
// What it might take for the protocol, the host or another fact that only a proxy knows.
const PROXY_FACT_HEADER = anyOf([
  'x-(?:original-)?forwarded-.*',
  'cf-visitor',
  'cloudfront-forwarded-proto',
  'x-envoy-internal',
  'x-amzn-request-context',
  'x-original-(?:host|proto)',
  'x-host',
  'x-(?:url-)?scheme',
  'front-end-https',
])
// These describe a single connection, so the gateway never passes them on.
const HOP_BY_HOP_HEADERS = new Set([
  'connection',
  'proxy-connection',
  'keep-alive',
  'upgrade',
  'http2-settings',
  'expect',
  'te',
  'trailer',
  'transfer-encoding',
])
// CGI turns `Proxy` into HTTP_PROXY, which many HTTP clients obey.
const PROXY_HEADERS = ['proxy', 'proxy-authorization']
const NAME_IN_VIA = 'echoip'
const NO_OPTIONS: readonly string[] = []

/** CGI and WSGI read X_Real_IP as X-Real-IP. PHP does so with dots, lighttpd with any sign. */
export function withDashes(lowerCaseName: string): string {
  return lowerCaseName.replace(/[^a-z\d-]/g, '-')
}

/** The further headers that the sender means for this connection alone. */
function connectionOptionsOf({ connection }: IncomingHttpHeaders): readonly string[] {
  if (connection === undefined || connection === 'keep-alive') return NO_OPTIONS
  return splitList(String(connection).toLowerCase())
}

/** Node undoes only `chunked`. A body in another coding would lose its label. */
export function hasUnknownCoding({ 'transfer-encoding': coding }: IncomingHttpHeaders): boolean {
  return coding !== undefined && String(coding).toLowerCase() !== 'chunked'
}

export type HeadersForBackEnd = (
  request: Pick<FastifyRequest, 'clientIpInfo' | 'clientIpGeo' | 'host' | 'id' | 'raw'>,
  received: IncomingHttpHeaders,
) => IncomingHttpHeaders

export function createHeadersForBackEnd(config: Config): HeadersForBackEnd {
  const configured = [...splitList(config.HEADER), ...splitList(config.SECRET_HEADER)].map((name) =>
    name.toLowerCase(),
  )
  const geo = config.GEO_FILES === undefined ? [] : GEO_HEADERS
  const removed = new Set([...configured, ...geo, ...PROXY_HEADERS, 'x-request-id'])

  function isKept(name: string): boolean {
    const isPseudoHeader = name.startsWith(':')
    if (isPseudoHeader || HOP_BY_HOP_HEADERS.has(name) || removed.has(name)) return false
    const dashed = withDashes(name)
    return !removed.has(dashed) && !CLIENT_HEADER.test(dashed) && !PROXY_FACT_HEADER.test(dashed)
  }

  return (request, received) => {
    const headers: IncomingHttpHeaders = geoHeadersOf(request)
    const connectionOptions = connectionOptionsOf(received)
    for (const name in received) {
      if (isKept(name) && !connectionOptions.includes(name)) headers[name] = received[name]
    }

    const { host, clientIpInfo } = request
    const { verifiedIp, proxies, protocol } = clientIpInfo
    if (host !== '') headers.host = host
    headers['x-real-ip'] = verifiedIp ?? undefined
    headers['x-forwarded-for'] = config.GATEWAY_KEEP_CHAIN
      ? [verifiedIp, ...proxies].join(', ')
      : (verifiedIp ?? '')
    headers['x-forwarded-proto'] = protocol
    headers['x-request-id'] = request.id
    const hop = `${request.raw.httpVersion} ${NAME_IN_VIA}`
    headers.via = headers.via ? `${headers.via}, ${hop}` : hop
    return headers
  }
}

/** Repeated lines stay apart where the client's protocol allows. For HTTP/2, it can throw. */
export function headersForClient(
  received: IncomingHttpHeaders,
  { httpVersionMajor }: { httpVersionMajor: number },
): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {}
  const connectionOptions = connectionOptionsOf(received)
  let length: string | undefined
  for (const name in received) {
    if (HOP_BY_HOP_HEADERS.has(name) || connectionOptions.includes(name)) continue
    const value = received[name]
    const isRepeatedInHttp2 = httpVersionMajor === 2 && Array.isArray(value)
    if (name === 'content-length') length = String(value)
    else headers[name] = isRepeatedInHttp2 ? linesForHttp2(name, value) : value
  }
  // Content-Length goes last. Node re-encodes a Content-Disposition that follows it, which can turn
  // a character of a file name into a line break.
  if (length !== undefined) headers['content-length'] = length
  return headers
}
