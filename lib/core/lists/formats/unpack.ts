import { promisify } from 'node:util'
import { gunzip, type Zlib } from 'node:zlib'
import { messageOf } from '../../options/errors'
import { ListError } from './entries'

// The first bytes of gzip, zip, zstd, bzip2, xz and Excel's old format.
const ARCHIVE = /^(?:1f8b|504b0304|28b52ffd|425a68|fd377a58|d0cf11e0)/

async function gunzipWhole(bytes: Buffer, maxBytes: number): Promise<Buffer> {
  // One chunk holds it all, since joining chunks would stall the process. Unused memory is free.
  const options = { maxOutputLength: maxBytes, chunkSize: maxBytes + 1, info: true }
  const result: unknown = await promisify(gunzip)(bytes, options).catch((error) => {
    throw error.code === 'ERR_BUFFER_TOO_LARGE'
      ? new ListError(`unpacked, it is larger than ${maxBytes / 2 ** 20} MiB, which is the limit`)
      : new ListError(`its gzip is damaged or cut short: ${messageOf(error)}`)
  })
  const { buffer, engine } = result as { buffer: Buffer; engine: Zlib }
  // zlib would drop whatever follows the compressed data.
  if (engine.bytesWritten < bytes.length) throw new ListError('other data follows its gzip')
  return buffer
}

/** Unpacks gzip, and refuses other archives. */
export async function unpack(bytes: Buffer, maxBytes: number): Promise<Buffer> {
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b
  const content = isGzip ? await gunzipWhole(bytes, maxBytes) : bytes
  if (ARCHIVE.test(content.toString('hex', 0, 4))) {
    throw new ListError('it is an archive or a workbook, not text. Unpack it, or save it as CSV.')
  }
  return content
}
