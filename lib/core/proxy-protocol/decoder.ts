import { INCOMPLETE, invalid, type ParseResult } from './header'
import { parseV1, V1_SIGNATURE } from './v1'
import { parseV2, V2_MAX_LENGTH, V2_SIGNATURE } from './v2'

function couldStartWith(bytes: Buffer, signature: Buffer): boolean {
  const length = Math.min(bytes.length, signature.length)
  return signature.compare(bytes, 0, length, 0, length) === 0
}

/** Collects the first bytes of one connection until they make exactly one header. */
export class HeaderDecoder {
  private buffer = Buffer.alloc(0)
  private length = 0

  /** Call it only while the state is `incomplete`. */
  push(chunk: Buffer): ParseResult {
    const needed = this.length + chunk.length
    if (needed > this.buffer.length) {
      // Doubling keeps the work linear when the bytes come one at a time.
      const grown = Buffer.alloc(Math.max(needed, Math.min(this.buffer.length * 2, V2_MAX_LENGTH)))
      this.buffer.copy(grown, 0, 0, this.length)
      this.buffer = grown
    }
    this.length += chunk.copy(this.buffer, this.length)
    if (this.length === 0) return INCOMPLETE

    const bytes = this.after(0)
    if (couldStartWith(bytes, V2_SIGNATURE)) return parseV2(bytes)
    if (couldStartWith(bytes, V1_SIGNATURE)) return parseV1(bytes)
    return invalid('it did not start with a PROXY header')
  }

  /** What has arrived beyond the first `offset` bytes. */
  after(offset: number): Buffer {
    return this.buffer.subarray(offset, this.length)
  }
}
