import type { Headers, NodeRequest } from './types'

const NO_HEADERS: Headers = {}

/** The Lambda Web Adapter puts the event's context here, as JSON. It may hold credentials. */
export const LAMBDA_CONTEXT_HEADER = 'x-amzn-request-context'

/** Tailscale Funnel sets this header on a request that came from the internet. */
export const FUNNEL_HEADER = 'tailscale-funnel-request'

/**
 * Headers in which proxies, platforms or other libraries put or seek the client's address. The
 * likeliest come first.
 */
export const KNOWN_CLIENT_HEADERS = [
  'x-forwarded-for',
  'x-real-ip',
  'forwarded',
  'cf-connecting-ip',
  'true-client-ip',
  'fastly-client-ip',
  'fly-client-ip',
  'cloudfront-viewer-address',
  'x-azure-socketip',
  'x-azure-clientip',
  'x-envoy-external-address',
  'x-client-ip',
  'x-cluster-client-ip',
  'x-appengine-user-ip',
  'client-ip',
  'do-connecting-ip',
  'x-nf-client-connection-ip',
  'x-original-forwarded-for',
  'x-vercel-forwarded-for',
  LAMBDA_CONTEXT_HEADER,
]

/** Headers that show that some proxy handled the request, whatever the options say. */
export const SIGNS_OF_A_PROXY = [
  ...KNOWN_CLIENT_HEADERS,
  'x-forwarded-proto',
  'x-forwarded-host',
  FUNNEL_HEADER,
]

/** A header's value, with several lines joined into one list. */
export function headerText(headers: Headers, name: string): string | undefined {
  const value = headers[name]
  if (typeof value === 'string') return value
  if (!Array.isArray(value)) return undefined
  return value.filter((line) => typeof line === 'string').join(',')
}

// The symbol is global, so that other copies of this package read what arrived too.
const ARRIVED = Symbol.for('fastify-client-ip.arrived')

type Rewritten = NodeRequest & { [ARRIVED]?: NodeRequest }

/** Call it before the headers are rewritten. All that finds the client then reads this copy. */
export function keepAsArrived(request: Rewritten): void {
  request[ARRIVED] ??= { headers: { ...request.headers }, rawHeaders: request.rawHeaders?.slice() }
}

export function asArrived(request: Rewritten): NodeRequest {
  return request[ARRIVED] ?? request
}

export function headersOf(request: NodeRequest): Headers {
  return asArrived(request).headers ?? NO_HEADERS
}
