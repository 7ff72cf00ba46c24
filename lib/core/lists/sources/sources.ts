import dns from 'node:dns/promises'
import { readFile, stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { rangeSetOf } from '../../address/parse-range'
import type { RangeSet } from '../../address/range-set'
import { ClientIpError } from '../../options/errors'
import type { RangeSource } from '../../options/schema'
import { download, isSafeUrl } from './download'
import { parseRangeFile } from '../formats/range-file'
import { isVendor, VENDORS } from '../formats/vendors'

const MAX_FILE_BYTES = 128 * 2 ** 20
// Half of Fastify's default pluginTimeout, so that this error is the one that the user sees.
const NETWORK_TIMEOUT_MS = 5000
// Guards the vendors' servers against a value meant as seconds.
const MIN_VENDOR_REFRESH_MS = 60_000

export interface Source {
  /** For messages. It holds no credentials. */
  readonly description: string
  load (stop: AbortSignal): Promise<RangeSet>
}

/** Also settles when `work` ignores its signal, as a DNS lookup does. */
async function withDeadline<Result> (stop: AbortSignal, work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const controller = new AbortController()
  const onStop = (): void => controller.abort(new Error('the application closed'))
  const timer = setTimeout(() => controller.abort(new Error(`it timed out after ${NETWORK_TIMEOUT_MS} ms`)), NETWORK_TIMEOUT_MS).unref()
  const aborted = new Promise<never>((_, reject) => controller.signal.addEventListener('abort', () => reject(controller.signal.reason)))
  stop.addEventListener('abort', onStop)
  try {
    return await Promise.race([aborted, work(controller.signal)])
  } finally {
    clearTimeout(timer)
    stop.removeEventListener('abort', onStop)
  }
}

function fileSource (file: string, extract?: (body: unknown) => unknown[]): Source {
  const path = resolve(file)
  return {
    description: path,
    async load (signal) {
      const stats = await stat(path)
      if (!stats.isFile()) throw new Error('it is not a regular file')
      if (stats.size > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB, which is the limit`)
      return parseRangeFile(await readFile(path, { signal }), extract)
    },
  }
}

function urlSource (text: string, option: string, extract?: (body: unknown) => unknown[]): Source {
  if (!URL.canParse(text)) throw new ClientIpError('INVALID_OPTION', option, 'this is not a URL.', 'Write it in full, starting with https://.')
  const url = new URL(text)
  // The query may hold a token.
  const description = `${url.protocol}//${url.host}${url.pathname}`
  if (!isSafeUrl(url)) throw new ClientIpError('INVALID_OPTION', option, `${description} could be altered in transit.`, 'Use https, or http to a loopback address.')
  if (url.username !== '' || url.password !== '') throw new ClientIpError('INVALID_OPTION', option, `${description} has a user name or password.`, 'Put a token in the query instead.')
  return {
    description,
    load: async (stop) => parseRangeFile(await withDeadline(stop, (signal) => download(url, signal)), extract),
  }
}

function hostnameSource (hostname: string, option: string): Source {
  // The system resolver would read these as octal, hexadecimal or short addresses.
  if (/(?:^|\.)(?:\d+|0x[\da-f]*)\.?$/i.test(hostname)) {
    throw new ClientIpError('INVALID_OPTION', option, `"${hostname}" is not a host name.`, 'Give an address as the list itself.')
  }
  return {
    description: hostname,
    async load (stop) {
      const records = await withDeadline(stop, () => dns.lookup(hostname, { all: true }))
      if (records.length === 0) throw new Error('the name has no address')
      return rangeSetOf(records.map(({ address }) => address.split('%')[0]))
    },
  }
}

/** Checks the options of a source. Nothing is read until `load` is called. */
export function createSource (name: string, { file, url, hostname, refresh }: RangeSource): Source {
  const option = `ranges.${name}`
  const key = name.toLowerCase()
  const vendor = isVendor(key) ? VENDORS[key] : undefined
  if ([file, url, hostname].filter((location) => location !== undefined).length > 1) {
    throw new ClientIpError('CONFLICTING_OPTIONS', option, 'a source has only one of "file", "url" and "hostname".', 'Define a list for each.')
  }
  if (file !== undefined) return fileSource(file, vendor?.extract)
  if (url !== undefined) return urlSource(url, `${option}.url`, vendor?.extract)
  if (hostname !== undefined) return hostnameSource(hostname, `${option}.hostname`)
  if (vendor === undefined || refresh === undefined) {
    throw new ClientIpError('INVALID_OPTION', option, 'the source is empty.', `Give it ${vendor === undefined ? '"file", "url" or "hostname"' : '"refresh" or "url"'}.`)
  }
  if (refresh < MIN_VENDOR_REFRESH_MS) {
    throw new ClientIpError('INVALID_OPTION', `${option}.refresh`, `${refresh} ms is too often to ask the vendor.`, `Use ${MIN_VENDOR_REFRESH_MS} or more; a day is 86400000.`)
  }
  return urlSource(vendor.url, option, vendor.extract)
}
