// `createResolver` takes requests that the application built, with headers in many forms.
import { asArrived } from './headers'
import type { Headers, NodeRequest, RequestLike } from './types'

// Stands in for a value that is not text, so that the header counts as present but names nobody.
const NOT_AN_ADDRESS = 'unknown'

// The names of earlier requests, by position. Requests mostly repeat them, and to compare a name
// is much quicker than to lower its case.
const lowerCaseNames: string[] = []

/** Whether its own properties are all that it holds. A class with methods may hide its headers. */
function isRecord(value: object): boolean {
  const prototype = Object.getPrototypeOf(value)
  if (prototype === Object.prototype || prototype === null) return true
  // A test runner may have an `Object.prototype` of its own.
  if (Object.hasOwn(prototype, 'isPrototypeOf')) return Object.getPrototypeOf(prototype) === null
  const hasMembers = Reflect.ownKeys(prototype).some((key) => key !== 'constructor')
  return !hasMembers && isRecord(prototype)
}

function isInNodeForm(headers: object): boolean {
  let position = 0
  for (const name in headers) {
    if (typeof (headers as Headers)[name] !== 'string') return false
    if (name !== lowerCaseNames[position]) {
      if (name !== name.toLowerCase()) return false
      lowerCaseNames[position] = name
    }
    position++
  }
  return true
}

function fromPairs(pairs: Iterable<unknown>): Headers | null {
  const headers: Record<string, string[]> = Object.create(null)
  const spellings = new Map<string, string>()
  for (const pair of pairs) {
    if (!Array.isArray(pair)) return null
    const [spelling, value]: unknown[] = pair
    if (typeof spelling !== 'string' || typeof value === 'function') return null
    if (value === undefined || value === null) continue

    const name = spelling.toLowerCase()
    const lines = [value].flat().map((line) => (typeof line === 'string' ? line : NOT_AN_ADDRESS))
    // Of two spellings, nothing says which line came last, and so which one the proxy wrote.
    if (!spellings.has(name)) spellings.set(name, spelling)
    const isAmbiguous = spellings.get(name) !== spelling
    headers[name] = isAmbiguous ? [NOT_AN_ADDRESS] : [...(headers[name] ?? []), ...lines]
  }
  return headers
}

/** The request with its headers as Node gives them, or `null` if they cannot be read. */
export function asNodeRequest(request: RequestLike): NodeRequest | null {
  // Fastify's request shows the headers of Node's, which `rewriteHeaders` may have changed.
  const { raw } = request as { raw?: NodeRequest }
  if (raw && asArrived(raw) !== raw) return raw

  const given: unknown = request.headers
  if (given === undefined || given === null) return request as NodeRequest
  if (typeof given !== 'object') return null

  let headers: Headers | null = null
  if (Symbol.iterator in given) {
    headers = fromPairs(given as Iterable<unknown>)
  } else if (isRecord(given)) {
    const isFromNode = Array.isArray(request.rawHeaders)
    if (isFromNode || isInNodeForm(given)) return request as NodeRequest
    headers = fromPairs(Object.entries(given))
  }
  return headers === null ? null : { headers, rawHeaders: request.rawHeaders }
}
