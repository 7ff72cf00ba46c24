import { Address } from '../address/address'
import { formatAddress } from '../address/format'
import { isLocal } from '../address/kind'
import type { ListReader } from './list-reader'
import type { Policy } from './policy'
import type { Headers } from './types'

const item = new Address()

/** The item that `pick` asks for, or `null` if the header has none. Unlike the walk, it reads the client's own text. */
export function pickItem (pick: Exclude<Policy['pick'], 'rightmost-untrusted'>, reader: ListReader, headers: Headers): string | null {
  let picked: string | null = null
  reader.open(headers)
  while (reader.hasMore()) {
    if (!reader.take(item)) continue
    if (pick === 'leftmost' ? reader.hasMore() : isLocal(item)) continue
    picked = formatAddress(item)
    if (pick === 'rightmost-public') break
  }
  return picked
}
