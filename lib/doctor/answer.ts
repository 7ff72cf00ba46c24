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
  return status === 200
    ? canonical(/^\s*\{\s*"ip"\s*:\s*"([^"]*)"/.exec(body)?.[1] ?? body.trim())
    : null
}

export function describe(response: Response): string {
  if (response.status === 0) return response.body
  return (
    addressIn(response) ??
    (response.status === 200 ? quote(response.body) : `HTTP ${response.status}`)
  )
}
