import { Address } from '../address/address'
import { parseEndpoint } from '../address/parse'
import { endOfItem, itemAt } from './list-items'

const COMMA = 0x2c
const QUOTE = 0x22
const BACKSLASH = 0x5c

// One name=value pair, or none, up to its semicolon (RFC 7239, section 4).
// It tolerates stray spaces, and unquoted values that needed quotes.
const PAIR =
  /[ \t]*(?:([!#$%&'*+.^_`|~\w-]+)[ \t]*=(?:[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^\s";,]+)))?[ \t]*)?(?:;|$)/y
// Far above what a proxy writes. It bounds the work and the regular expression's stack.
const MAX_ELEMENT_LENGTH = 4096
// Section 6.3. A bare IPv6 address has no port, so this follows only a bracket or an IPv4 address.
const OBFUSCATED_PORT = /^(\[[^\]]*\]|[\d.]+):_[\w.-]+$/

function isEscaped(text: string, position: number): boolean {
  let before = position
  while (before > 0 && text.charCodeAt(before - 1) === BACKSLASH) before--
  return (position - before) % 2 === 1
}

/** The value of one parameter, unless the element is malformed or repeats a name. */
function parameterOf(element: string, wanted: string): string | undefined {
  if (element.length > MAX_ELEMENT_LENGTH) return undefined
  const seen = new Set<string>()
  let found: string | undefined
  PAIR.lastIndex = 0
  while (PAIR.lastIndex < element.length) {
    const pair = PAIR.exec(element)
    if (pair === null) return undefined
    const name = pair[1]?.toLowerCase()
    if (name === undefined) continue
    if (seen.has(name)) return undefined
    seen.add(name)
    if (name !== wanted) continue
    const quotedValue: string | undefined = pair[2]
    found = quotedValue === undefined ? pair[3] : quotedValue.replace(/\\(.)/g, '$1')
  }
  return found
}

/**
 * Elements are found from the right, so that a quote which the client left open cannot swallow a
 * proxy's element.
 */
function startOfElement(text: string, end: number): number {
  let start = end
  for (let quoted = false; start > 0; start--) {
    const code = text.charCodeAt(start - 1)
    if (code === COMMA && !quoted) break
    if (code === QUOTE && !(quoted && isEscaped(text, start - 1))) quoted = !quoted
  }
  return start
}

export function parameterOfLastElement(text: string, name: string): string | undefined {
  const end = endOfItem(text, text.length)
  return parameterOf(text.slice(startOfElement(text, end), end), name)
}

/** Reads the `for` of an RFC 7239 element. */
export function readForwardedItem(text: string, end: number, into: Address): number {
  const start = startOfElement(text, end)
  const node = parameterOf(text.slice(start, end), 'for')?.trim().replace(OBFUSCATED_PORT, '$1')
  return itemAt(start, node !== undefined && parseEndpoint(node, 0, node.length, into), into)
}

/**
 * Every `for` that is an address, in malformed elements too. It is for raising doubt, and never for
 * naming a client.
 */
export function addressesLooselyIn(text: string): Address[] {
  const addresses: Address[] = []
  for (const [, node] of text.matchAll(/for="?([\w.:[\]]{2,64})/gi)) {
    const address = new Address()
    if (parseEndpoint(node, 0, node.length, address) && !address.isUnspecified()) {
      addresses.push(address)
    }
  }
  return addresses
}
