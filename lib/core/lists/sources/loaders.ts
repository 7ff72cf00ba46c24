// Each loader gives the very list that it gave before, for as long as its content is unchanged.
import { lookup } from 'node:dns/promises'
import { rangeSetOf } from '../../address/parse-range'
import { RangeSetBuilder } from '../../address/range-set-builder'
import { runInTurns } from '../../address/steps'
import { messageOf } from '../../options/errors'
import { checkEntryCount } from '../formats/entries'
import { type List, type Reading, readList } from '../formats/range-file'
import { type Download, download } from './download'
import { digestOf, readRegularFile } from './files'
import { DownloadError, retryAfterOf } from './retry-after'

// Enough for 3 MB at 1 Mbit/s.
const DOWNLOAD_TIMEOUT_MS = 25_000
const LOOKUP_TIMEOUT_MS = 5000

export type Load = (stop: AbortSignal) => Promise<List>

/** Also settles when `work` ignores its signal, as a DNS lookup does. */
async function withDeadline<Result>(
  stop: AbortSignal,
  timeout: number,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController()
  const onStop = (): void => controller.abort(new Error('the application closed'))
  const timer = setTimeout(
    () => controller.abort(new Error(`it timed out after ${timeout} ms; "timeout" allows more`)),
    timeout,
  ).unref()
  const aborted = new Promise<never>((_, reject) =>
    controller.signal.addEventListener('abort', () => reject(controller.signal.reason)),
  )
  stop.addEventListener('abort', onStop)
  try {
    return await Promise.race([aborted, work(controller.signal)])
  } finally {
    clearTimeout(timer)
    stop.removeEventListener('abort', onStop)
  }
}

/** Remembers the last outcome, a failure too, so that the same bytes are never parsed twice in a row. */
function createReader(reading: Reading): (bytes: Buffer) => Promise<List> {
  let last: { digest: string; list: Promise<List> } | undefined
  return async (bytes) => {
    const digest = await digestOf(bytes)
    if (last?.digest !== digest) last = { digest, list: readList(bytes, reading) }
    return last.list
  }
}

export function fileLoader(path: string, reading: Reading): Load {
  const read = createReader({ ...reading, origin: 'file', mayBeEmpty: reading.feed === undefined })
  return async (stop) => read(await readRegularFile(path, stop))
}

/** The query may hold a token. */
export function describeUrl({ protocol, host, pathname }: URL): string {
  return `${protocol}//${host}${pathname}`
}

/** A server may echo a header or the query in its answer, and an error may quote the answer. */
function withoutSecrets(message: string, secrets: string[]): string {
  const words = secrets
    .flatMap((value) => value.split(/[\s,;"'#-]+/))
    .filter((word) => word.length > 3)
  return message.replace(/"[^"]*"/g, (quoted) =>
    words.some((word) => quoted.includes(word.slice(0, 8))) ? '"…"' : quoted,
  )
}

/** A server's error text can read as a list too, but hardly in the shape of the real one. */
function checkShape(list: List, earlier: List | undefined): void {
  if (earlier === undefined || list.shape === undefined || list.shape === earlier.shape) return
  throw new Error(
    `its shape has changed: it was read as ${earlier.readAs}, and now as ${list.readAs}. ` +
      'If the change is meant, restart the application to accept it.',
  )
}

export function urlLoader(
  url: URL,
  reading: Reading,
  secrets: Readonly<Record<string, string>> | undefined,
  timeout = DOWNLOAD_TIMEOUT_MS,
): Load {
  const read = createReader({ ...reading, origin: 'download' })
  let last: { conditions: Download['conditions']; list: List } | undefined
  let lastWithShape: List | undefined
  return async (stop) => {
    try {
      const fresh = await withDeadline(stop, timeout, (signal) =>
        download(url, { signal, secrets, conditions: last?.conditions }),
      )
      if (fresh === null) return (last as { list: List }).list
      const list = await read(fresh.bytes)
      checkShape(list, lastWithShape)
      if (list.shape !== undefined) lastWithShape = list
      last = { conditions: fresh.conditions, list }
      return list
    } catch (error) {
      // It has no cause, which would show what the message leaves out.
      throw new DownloadError(
        withoutSecrets(messageOf(error), [
          ...Object.values(secrets ?? {}),
          ...url.searchParams.values(),
        ]),
        retryAfterOf(error),
      )
    }
  }
}

export function hostnameLoader(hostname: string, timeout = LOOKUP_TIMEOUT_MS): Load {
  return async (stop) => {
    const records = await withDeadline(stop, timeout, () => lookup(hostname, { all: true }))
    if (records.length === 0) throw new Error('the name has no address')
    return {
      ranges: rangeSetOf(records.map(({ address }) => address.split('%')[0])),
      readAs: 'host name',
      shape: undefined,
      credit: undefined,
      warning: undefined,
    }
  }
}

async function unionOf(parts: List[]): Promise<List> {
  const builder = new RangeSetBuilder()
  for (const { ranges } of parts) await runInTurns(builder.addSet(ranges))
  checkEntryCount(builder.size)
  return {
    ranges: await runInTurns(builder.buildInSteps()),
    readAs: [...new Set(parts.map(({ readAs }) => readAs))].join('; '),
    shape: undefined,
    credit: parts.find(({ credit }) => credit)?.credit,
    warning: parts.find(({ warning }) => warning)?.warning,
  }
}

/** Fails unless every part loads. */
export function unionLoader(loaders: Array<[description: string, load: Load]>): Load {
  if (loaders.length === 1) return loaders[0][1]
  let last: { parts: List[]; union: List } | undefined
  return async (stop) => {
    const settled = await Promise.allSettled(loaders.map(([, load]) => load(stop)))
    const retryAfter = Math.max(
      ...settled.map((result) => (result.status === 'rejected' ? retryAfterOf(result.reason) : 0)),
    )
    const parts = settled.map((result, index) => {
      if (result.status === 'rejected')
        throw new DownloadError(`${loaders[index][0]}: ${messageOf(result.reason)}`, retryAfter)
      return result.value
    })
    if (last === undefined || last.parts.some((part, index) => part !== parts[index]))
      last = { parts, union: await unionOf(parts) }
    return last.union
  }
}
