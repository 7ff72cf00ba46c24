import type { Address } from '../address/address'
import { scanIpv4Backward } from '../address/ipv4'
import { parseEndpoint } from '../address/parse'
import { headerText } from './headers'
import type { Headers } from './types'

export const COMMA = 0x2c

function isSpace (code: number): boolean {
  return code === 0x20 || code === 0x09
}

/**
 * Reads a comma-separated header from the right, one item at a time, and never looks at what is further left.
 * One instance serves every request: a walk is synchronous, so no two overlap.
 */
export class ListReader {
  protected text = ''
  /** Everything from here on has been read. */
  protected cursor = 0
  private itemEnd = 0

  constructor (readonly name: string) {}

  open (headers: Headers): void {
    this.text = headerText(headers, this.name) ?? ''
    this.cursor = this.text.length
  }

  /** Passes over empty items. Call it before each `take`. */
  hasMore (): boolean {
    const { text } = this
    let { cursor } = this
    for (; cursor > 0; cursor--) {
      const code = text.charCodeAt(cursor - 1)
      if (code !== COMMA && !isSpace(code)) break
    }
    this.cursor = cursor
    return cursor > 0
  }

  /** Consumes the next item, and tells whether it is an address. */
  take (into: Address): boolean {
    this.itemEnd = this.cursor
    return this.parseItem(into) && !into.isUnspecified()
  }

  /** The item that `take` last consumed. */
  lastItem (): string {
    return this.text.slice(this.cursor, this.itemEnd).trim()
  }

  unread (): string {
    return this.hasMore() ? this.text.slice(0, this.cursor).trim() : ''
  }

  /** Parses the item that ends at the cursor, and moves the cursor to its start. */
  protected parseItem (into: Address): boolean {
    const { text, cursor: end } = this
    let start = scanIpv4Backward(text, 0, end, into)
    if (start >= 0) {
      while (start > 0 && isSpace(text.charCodeAt(start - 1))) start--
      if (start === 0 || text.charCodeAt(start - 1) === COMMA) {
        this.cursor = start
        return true
      }
    }
    return parseEndpoint(text, this.passItem(), end, into)
  }

  /** Moves the cursor past the item that ends at it, and returns where the item's text starts. */
  protected passItem (): number {
    const { text } = this
    let start = this.cursor = text.lastIndexOf(',', this.cursor - 1) + 1
    while (isSpace(text.charCodeAt(start))) start++
    return start
  }
}
