import { Address } from '../core/address/address'
import { formatAddress } from '../core/address/format'
import { parseAddress } from '../core/address/parse'
import { quote } from '../core/text'
import type { Response } from './client'

export function parse(text: string | null | undefined): Address | null {
  const address = new Address()
  return typeof text === 'string' && parseAddress(text, address) ? address : null
}

export function canonical(text: string | undefined): string | null {
  const address = parse(text)
  return address && formatAddress(address)
}

/** The address in an echo route's answer, as text or as JSON. */
export function addressIn({ status, body }: Response): string | null {
  if (status !== 200) return null
  const inJson = /^\s*\{\s*"ip"\s*:\s*"([^"]*)"/.exec(body)?.[1]
  return canonical(inJson ?? body.trim())
}

export function describe(response: Response): string {
  const { status, body } = response
  if (status === 0) return body
  if (status !== 200) return `HTTP ${status}`
  return addressIn(response) ?? quote(body)
}
