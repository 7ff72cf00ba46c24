import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { type Config, splitList } from './config'
import { GEO_HEADERS, geoHeadersOf } from './geo-headers'

// Whatever a back end, or a library in it, might take for the client's address, protocol or host.
const FORWARDING_HEADER = new RegExp(
  `^(?:${[
    'forwarded(?:-for)?',
    'x-(?:original-)?forwarded(?:-.*)?',
    '(?:.*-)?(?:real|client|connecting|connection|originating|remote|user|socket)-?ip(?:v6)?',
    'cf-(?:pseudo-ipv4|visitor)',
    'cloudfront-(?:viewer-address|forwarded-proto)',
    'x-envoy-(?:external-address|internal)',
    'x-vercel-forwarded-for',
    'x-amzn-request-context',
    '(?:x-)?remote-addr',
    'x-original-(?:for|host|proto)',
    'x-host',
    'x-(?:url-)?scheme',
    'front-end-https',
  ].join('|')})$`,
)
// These describe a single connection, so the gateway never passes them on.
const HOP_BY_HOP_HEADERS = [
  'connection',
  'proxy-connection',
  'keep-alive',
  'upgrade',
  'http2-settings',
  'expect',
  'te',
  'trailer',
  'transfer-encoding',
]

function endToEnd(headers: IncomingHttpHeaders): Array<[string, string | string[] | undefined]> {
  const connectionOptions = splitList(String(headers.connection ?? '').toLowerCase())
  return Object.entries(headers).filter(
    ([name]) => !HOP_BY_HOP_HEADERS.includes(name) && !connectionOptions.includes(name),
  )
}

export type HeadersForBackEnd = (
  request: Pick<FastifyRequest, 'clientIpInfo' | 'clientIpGeo' | 'host'>,
  received: IncomingHttpHeaders,
) => IncomingHttpHeaders

export function createHeadersForBackEnd(config: Config): HeadersForBackEnd {
  const configured = [...splitList(config.HEADER), ...splitList(config.SECRET_HEADER)].map((name) =>
    name.toLowerCase(),
  )

  function isKept(name: string): boolean {
    // CGI and WSGI give X_Real_IP and X-Real-IP the same name.
    const dashed = name.replace(/[_.]/g, '-')
    const isPseudoHeader = name.startsWith(':')
    if (isPseudoHeader || FORWARDING_HEADER.test(dashed)) return false
    if (GEO_HEADERS.includes(dashed)) return false
    return !configured.includes(name) && !configured.includes(dashed)
  }

  return (request, received) => {
    const { verifiedIp, proxies, protocol } = request.clientIpInfo
    return {
      ...Object.fromEntries(endToEnd(received).filter(([name]) => isKept(name))),
      ...(request.host === '' ? {} : { host: request.host }),
      ...geoHeadersOf(request),
      'x-real-ip': verifiedIp ?? undefined,
      'x-forwarded-for': [verifiedIp, ...(config.GATEWAY_KEEP_CHAIN ? proxies : [])].join(', '),
      'x-forwarded-proto': protocol,
    }
  }
}

export function headersForClient(received: IncomingHttpHeaders): IncomingHttpHeaders {
  // Repeated lines become one, since Node's HTTP/2 server throws on a repeat of a header such as
  // `etag`.
  const { 'content-length': length, ...others }: IncomingHttpHeaders = Object.fromEntries(
    endToEnd(received).map(([name, value]) => [
      name,
      Array.isArray(value) && name !== 'set-cookie' ? value.join(', ') : value,
    ]),
  )
  // Content-Length goes last. Node re-encodes a Content-Disposition that follows it, which can turn
  // a character of a file name into a line break.
  return length === undefined ? others : { ...others, 'content-length': length }
}
