// The last good list, as plain range text. Its first and last lines are comments that show whose it is, and that it is whole.
import { createHash, randomBytes } from 'node:crypto'
import { mkdir, open, readdir, rename, rm, stat, utimes } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { formatAddress } from '../../address/format'
import type { RangeSet } from '../../address/range-set'
import { addressOfValue, type Family, type Span, spansOf } from '../../address/spans'
import { type List, readList } from '../formats/range-file'
import { digestOf, readRegularFile } from './files'

const HEADING = '# fastify-client-ip cache of source '
const ENDING = /# end: (\d+) entries, sha256 ([\da-f]{64})\n$/
const CHARACTERS_PER_WRITE = 16_384
const ABANDONED_AFTER_MS = 3_600_000

function formatSpan([first, last]: Span, family: Family): string {
  const start = formatAddress(addressOfValue(first, family))
  const hosts = last - first
  if (hosts === 0n) return start
  const isBlock = (hosts & (hosts + 1n)) === 0n && (first & hosts) === 0n
  return isBlock
    ? `${start}/${(family === 4 ? 32 : 128) - hosts.toString(2).length}`
    : `${start}-${formatAddress(addressOfValue(last, family))}`
}

function* piecesOf({ ranges, credit }: List, fingerprint: string): Generator<string> {
  let piece = `${HEADING}${fingerprint}\n${credit === undefined ? '' : `# ${credit}\n`}`
  for (const family of [4, 6] as const) {
    for (const span of spansOf(ranges, family)) {
      piece += `${formatSpan(span, family)}\n`
      if (piece.length < CHARACTERS_PER_WRITE) continue
      yield piece
      piece = ''
    }
  }
  yield piece
}

export class ListCache {
  private saved: List | undefined

  constructor(
    readonly path: string,
    private readonly fingerprint: string,
  ) {}

  /** When the list in the file was last known to be current. `null` if there is no file. */
  async savedAt(): Promise<Date | null> {
    return stat(this.path).then(
      ({ mtime }) => mtime,
      () => null,
    )
  }

  /** Throws if the file is damaged. One that someone else has put there is read as any list is. */
  async read(stop: AbortSignal): Promise<RangeSet> {
    const bytes = await readRegularFile(this.path, stop, Infinity)
    const heading = bytes.toString('latin1', 0, HEADING.length + this.fingerprint.length)
    const ending = ENDING.exec(bytes.toString('latin1', Math.max(0, bytes.length - 128)))
    if (!heading.startsWith(HEADING) && ending === null)
      return (await readList(bytes, { format: 'list' })).ranges
    if (ending === null || ending[2] !== (await digestOf(bytes.subarray(0, -ending[0].length))))
      throw new Error('it is cut short or altered')
    if (heading !== HEADING + this.fingerprint) throw new Error('it was written for another source')
    return (await readList(bytes, { format: 'list', mayBeEmpty: true })).ranges.countedAs(
      Number(ending[1]),
    )
  }

  async write(list: List): Promise<void> {
    const now = new Date()
    if (
      list === this.saved &&
      (await utimes(this.path, now, now).then(
        () => true,
        () => false,
      ))
    )
      return
    await mkdir(dirname(this.path), { recursive: true })
    await this.removeAbandonedDrafts()
    // The name is its own, since several processes may share a cache.
    const draft = `${this.path}.${randomBytes(6).toString('hex')}.draft`
    try {
      await this.writeDraft(draft, list)
      await rename(draft, this.path)
    } finally {
      await rm(draft, { force: true })
    }
    this.saved = list
  }

  private async writeDraft(path: string, list: List): Promise<void> {
    const file = await open(path, 'wx')
    try {
      const hash = createHash('sha256')
      for (const piece of piecesOf(list, this.fingerprint)) {
        hash.update(piece)
        await file.appendFile(piece)
      }
      await file.appendFile(`# end: ${list.ranges.size} entries, sha256 ${hash.digest('hex')}\n`)
      await file.sync()
    } finally {
      await file.close()
    }
  }

  /** A process that was killed in mid-write leaves one behind. */
  private async removeAbandonedDrafts(): Promise<void> {
    const directory = dirname(this.path)
    for (const name of await readdir(directory)) {
      if (name.replace(/\.[\da-f]{12}\.draft$/, '.draft') !== `${basename(this.path)}.draft`)
        continue
      const age = await stat(join(directory, name)).then(
        ({ mtimeMs }) => Date.now() - mtimeMs,
        () => 0,
      )
      if (age > ABANDONED_AFTER_MS) await rm(join(directory, name), { force: true })
    }
  }
}
