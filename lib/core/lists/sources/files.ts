import { createHash } from 'node:crypto'
import { readFile, stat } from 'node:fs/promises'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { MAX_BYTES } from '../limits'

const HASHED_PER_TURN = 2 ** 20

export async function readRegularFile(
  path: string,
  signal: AbortSignal,
  maxBytes = MAX_BYTES.file,
): Promise<Buffer> {
  const stats = await stat(path)
  if (!stats.isFile()) throw new Error('it is not a regular file')
  if (stats.size > maxBytes) {
    throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB, which is the limit`)
  }
  return readFile(path, { signal })
}

/** Tells a changed file from an unchanged one, which its time and size cannot always do. */
export async function digestOf(bytes: Buffer): Promise<string> {
  const hash = createHash('sha256')
  for (let start = 0; start < bytes.length; start += HASHED_PER_TURN) {
    if (start > 0) await nextTurn()
    hash.update(bytes.subarray(start, start + HASHED_PER_TURN))
  }
  return hash.digest('hex')
}
