import type { Headers, RequestLike } from './types'

const NO_HEADERS: Headers = {}

/** Headers that show that some proxy handled the request, whatever the options say. */
export const SIGNS_OF_A_PROXY = ['x-forwarded-for', 'forwarded', 'x-real-ip', 'x-forwarded-proto', 'x-forwarded-host']

/** Headers in which proxies, platforms or other libraries put or seek the client's address. */
export const KNOWN_CLIENT_HEADERS = [
  'x-forwarded-for', 'x-real-ip', 'forwarded', 'cf-connecting-ip', 'true-client-ip', 'fastly-client-ip', 'fly-client-ip',
  'cloudfront-viewer-address', 'x-azure-socketip', 'x-azure-clientip', 'x-envoy-external-address', 'x-client-ip',
  'x-cluster-client-ip', 'x-appengine-user-ip',
]

/** A header's value, with several lines joined into one list. */
export function headerText (headers: Headers, name: string): string | undefined {
  const value = headers[name]
  if (typeof value === 'string') return value
  return Array.isArray(value) ? value.filter((line) => typeof line === 'string').join(',') : undefined
}

export function headersOf (request: RequestLike): Headers {
  return request.headers ?? NO_HEADERS
}
