// The last good list, as plain range text. Its first and last lines are comments that show whose it
// is, and that it is whole.
//
// Nothing tells two closures of one function apart, so the ranges that one `parse` gave are no use
// to the next. The cache of such a source also keeps the text, which is parsed again.
import { createHash, randomBytes } from 'node:crypto'
import { mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { formatSpan } from '../../address/format-span'
import type { RangeSet } from '../../address/range-set'
import { spansOf } from '../../address/spans'
import { type List, readList } from '../formats/range-file'
import { digestOf, readRegularFile } from './files'
import { unionLoader } from './loaders'
import type { Source } from './sources'

const HEADING = '# fastify-client-ip cache of source '
const TEXT_LINE = '# text '
const ENDING = /# end: (?<count>\d+) entries, sha256 (?<digest>[\da-f]{64})\n$/
const MAX_ENDING_BYTES = 128
const DRAFT_SUFFIX = /\.[\da-f]{12}\.draft$/
const CHARACTERS_PER_WRITE = 16_384
// A multiple of three, so that the pieces of base64 join up.
const TEXT_BYTES_PER_WRITE = 3 * 2 ** 16
const BYTES_PER_READ = 2 ** 16
const ABANDONED_AFTER_MS = 3_600_000

/** What follows the fingerprint in the heading, as JSON. Version 1 of the cache has none. */
interface Notes {
  readonly readAs: string
  /** One for each part of the source. */
  readonly shapes: Array<string | null>
}

export interface CachedList extends Notes {
  readonly ranges: RangeSet
  /** Version 1 may hold a misread list, or another closure's. It is only better than nothing. */
  readonly mayReplaceLoad: boolean
}

function* textLines(texts: Buffer[]): Generator<string> {
  for (const text of texts) {
    yield TEXT_LINE
    for (let start = 0; start < text.length; start += TEXT_BYTES_PER_WRITE) {
      yield text.toString('base64', start, start + TEXT_BYTES_PER_WRITE)
    }
    yield '\n'
  }
}

function* rangeLines(ranges: RangeSet): Generator<string> {
  let piece = ''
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

function* piecesOf(list: List, { fingerprint, parts, hasParse }: Source): Generator<string> {
  const notes: Notes = { readAs: list.readAs, shapes: parts.map(({ shape }) => shape ?? null) }
  yield `${HEADING}${fingerprint} ${JSON.stringify(notes)}\n`
  if (hasParse) yield* textLines(parts.map(({ text }) => text))
  if (list.credit !== undefined) yield `# ${list.credit}\n`
  yield* rangeLines(list.ranges)
}

function splitFirstLine(bytes: Buffer): [line: string, rest: Buffer] {
  const end = bytes.indexOf('\n')
  return [bytes.toString('utf8', 0, end), bytes.subarray(end + 1)]
}

/** Keeps a source's last good list in a file, which several processes may share. */
export class ListCache {
  /** The list that this process last wrote, and the digest of the whole file. */
  private written: { list: List; digest: string } | undefined

  constructor(
    readonly path: string,
    private readonly source: Source,
  ) {}

  /** When the list in the file was last known to be current. `null` if there is no file. */
  async savedAt(): Promise<Date | null> {
    return stat(this.path).then(
      ({ mtime }) => mtime,
      () => null,
    )
  }

  /** Throws if the file is damaged. One that someone else has put there is read as any list is. */
  async read(stop: AbortSignal): Promise<CachedList> {
    const bytes = await readRegularFile(this.path, stop, Infinity)
    const tail = bytes.toString('latin1', Math.max(0, bytes.length - MAX_ENDING_BYTES))
    const ending = ENDING.exec(tail)
    const hasHeading = bytes.toString('latin1', 0, HEADING.length) === HEADING
    if (!hasHeading && ending === null) {
      const { ranges } = await readList(bytes, { format: 'list' })
      return { ranges, readAs: 'cache, seeded with a list', shapes: [], mayReplaceLoad: true }
    }
    const { count, digest } = ending?.groups ?? {}
    const isWhole =
      ending !== null && digest === (await digestOf(bytes.subarray(0, -ending[0].length)))
    if (!isWhole) throw new Error('it is cut short or altered')

    const [heading, body] = splitFirstLine(bytes)
    const ownHeading = HEADING + this.source.fingerprint
    if (!heading.startsWith(ownHeading)) throw new Error('it was written for another source')
    const readRanges = async (): Promise<RangeSet> => {
      const { ranges } = await readList(body, {
        format: 'list',
        mayBeEmpty: this.source.mayBeEmpty,
      })
      return ranges.countedAs(Number(count))
    }
    if (heading === ownHeading) {
      const readAs = 'cache of an earlier release'
      return { ranges: await readRanges(), readAs, shapes: [], mayReplaceLoad: false }
    }
    const { readAs, shapes }: Notes = JSON.parse(heading.slice(ownHeading.length))
    const ranges = this.source.hasParse ? await this.parseAgain(body, stop) : await readRanges()
    return { ranges, readAs: `cache of ${readAs}`, shapes, mayReplaceLoad: true }
  }

  /** Makes the file hold this list, as current now. */
  async write(list: List): Promise<void> {
    if (list === this.written?.list) {
      const isStamped = await this.stampIfUnchanged(this.written.digest).catch(() => false)
      if (isStamped) return
    }
    await mkdir(dirname(this.path), { recursive: true })
    await this.removeAbandonedDrafts()
    // Each draft has a random name, since several processes may share a cache.
    const draft = `${this.path}.${randomBytes(6).toString('hex')}.draft`
    try {
      const digest = await this.writeDraft(draft, list)
      await rename(draft, this.path)
      this.written = { list, digest }
    } finally {
      await rm(draft, { force: true })
    }
  }

  private async parseAgain(body: Buffer, stop: AbortSignal): Promise<RangeSet> {
    let rest = body
    const load = unionLoader(
      this.source.parts.map((part, index) => {
        const [line, after] = splitFirstLine(rest)
        rest = after
        if (!line.startsWith(TEXT_LINE)) throw new Error('it lacks the text for "parse"')
        const text = Buffer.from(line.slice(TEXT_LINE.length), 'base64')
        return [`text ${index + 1}`, () => part.parseAgain(text)]
      }),
    )
    return (await load(stop)).ranges
  }

  /**
   * Sets the file's time to now, if it still has this digest. One handle does both the reading and
   * the stamping, so a file that has taken its place meanwhile is never stamped.
   */
  private async stampIfUnchanged(digest: string): Promise<boolean> {
    const file = await open(this.path)
    try {
      const hash = createHash('sha256')
      const buffer = Buffer.alloc(BYTES_PER_READ)
      for (;;) {
        const { bytesRead } = await file.read(buffer)
        if (bytesRead === 0) break
        hash.update(buffer.subarray(0, bytesRead))
      }
      if (hash.digest('hex') !== digest) return false
      const now = new Date()
      await file.utimes(now, now)
      return true
    } finally {
      await file.close()
    }
  }

  /** Gives the digest of the whole file. */
  private async writeDraft(path: string, list: List): Promise<string> {
    // The text for `parse` may hold more than addresses, so only its owner may read it.
    const file = await open(path, 'wx', this.source.hasParse ? 0o600 : 0o666)
    try {
      const hash = createHash('sha256')
      for (const piece of piecesOf(list, this.source)) {
        hash.update(piece)
        await file.appendFile(piece)
      }
      const ending = `# end: ${list.ranges.size} entries, sha256 ${hash.copy().digest('hex')}\n`
      await file.appendFile(ending)
      await file.sync()
      return hash.update(ending).digest('hex')
    } finally {
      await file.close()
    }
  }

  /** A process that was killed in mid-write leaves its draft behind. */
  private async removeAbandonedDrafts(): Promise<void> {
    const directory = dirname(this.path)
    for (const name of await readdir(directory)) {
      const isDraft = name.replace(DRAFT_SUFFIX, '.draft') === `${basename(this.path)}.draft`
      if (!isDraft) continue
      const age = await stat(join(directory, name)).then(
        ({ mtimeMs }) => Date.now() - mtimeMs,
        () => 0,
      )
      if (age > ABANDONED_AFTER_MS) await rm(join(directory, name), { force: true })
    }
  }
}
