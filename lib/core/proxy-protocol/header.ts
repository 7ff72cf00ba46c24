import type { ProxyProtocolInfo } from '../resolve/types'

export type ProxyHeader = Omit<ProxyProtocolInfo, 'sender'>

/**
 * A `problem` is fixed text: the log warns once for each, so it must never quote the connection's
 * bytes.
 */
export type ParseResult =
  | { readonly state: 'incomplete' }
  | { readonly state: 'invalid'; readonly problem: string }
  | { readonly state: 'complete'; readonly header: ProxyHeader; readonly length: number }

export const INCOMPLETE: ParseResult = { state: 'incomplete' }
export const NO_ENDPOINTS = { source: null, destination: null }

export function invalid(problem: string): ParseResult {
  return { state: 'invalid', problem }
}
