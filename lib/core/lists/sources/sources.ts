// Builds a source from its options. Nothing is read until `load` is called.
import { createHash } from 'node:crypto'
import { resolve } from 'node:path'
import { FEEDS, isVendor, VENDORS } from '../../options/feeds'
import type { RangeSource } from '../../options/schema'
import type { Reading } from '../formats/range-file'
import { checkFields } from './check-fields'
import { functionLoader } from './function-loader'
import {
  describeUrl,
  fileLoader,
  hostnameLoader,
  type Load,
  unionLoader,
  urlLoader,
} from './loaders'
import { type CreateLoader, Part } from './part'
import { checkRefresh, leastPauseOf, urlsOf } from './urls'

export interface Source {
  /** For messages. It holds no credentials. */
  readonly description: string
  /**
   * Changes with every option that changes the list, so that a cache of another list is never used.
   */
  readonly fingerprint: string
  readonly refresh: number | undefined
  /** The shortest pause between two tries that the publisher allows. */
  readonly leastPause: number
  readonly mayBeEmpty: boolean
  readonly load: Load
  /** Its file, or each of its URLs. There are none unless it has a cache. */
  readonly parts: readonly Part[]
  readonly hasParse: boolean
}

/** What differs between the kinds of source: a file, a host name, a function, or URLs. */
type Loading = Pick<Source, 'description' | 'load' | 'parts' | 'leastPause'>

/** Caches store the result, so the order and the form of these values must not change. */
function fingerprintOf(name: string, source: RangeSource): string {
  const { file, hostname, url, headers, feed, select, format, column, parse } = source
  const key = name.toLowerCase()
  const vendor = isVendor(key) ? key : false
  const values = [
    file,
    hostname,
    url,
    headers,
    feed,
    select,
    format,
    column,
    parse?.toString(),
    vendor,
  ]
  // The name tells apart two lists whose functions have the same code.
  if (source.load !== undefined) values.push(key, source.load.toString())
  return createHash('sha256').update(JSON.stringify(values)).digest('hex').slice(0, 16)
}

function readingOf(name: string, source: RangeSource): Reading {
  const { file, feed, select, parse, format, column, allowEmpty } = source
  const key = name.toLowerCase()
  const isOwnFile = file !== undefined && feed === undefined
  return {
    parse,
    format,
    column,
    mayBeEmpty: isOwnFile || allowEmpty === true,
    feed: feed && { ...FEEDS[feed], select },
    vendor: isVendor(key) ? VENDORS[key] : undefined,
  }
}

function refreshOf({ refresh, feed }: RangeSource): number | undefined {
  return refresh ?? (feed && FEEDS[feed].refresh)
}

/** Builds the loader for the kind of source that the options name. */
function loadingOf(source: RangeSource, reading: Reading, option: string): Loading {
  const { file, hostname, headers, timeout } = source
  const parts: Part[] = []

  function addPart(createLoader: CreateLoader): Load {
    if (source.cache === undefined) return createLoader(reading)
    const part = new Part(reading, createLoader)
    parts.push(part)
    return part.load
  }

  if (file !== undefined) {
    const path = resolve(file)
    const load = addPart((partReading) => fileLoader(path, partReading))
    return { description: path, load, parts, leastPause: 0 }
  }
  if (hostname !== undefined) {
    return { description: hostname, load: hostnameLoader(hostname, timeout), parts, leastPause: 0 }
  }
  if (source.load !== undefined) {
    const load = functionLoader(source.load, reading.mayBeEmpty === true, timeout)
    return { description: 'the result of "load"', load, parts, leastPause: 0 }
  }

  const urls = urlsOf(source, reading, option)
  const leastPause = leastPauseOf(urls)
  const isPublishersList = source.feed !== undefined || source.url === undefined
  if (isPublishersList) checkRefresh(refreshOf(source), leastPause, option)
  const loaderFor = (url: URL): Load =>
    addPart((partReading, shapeCheck) =>
      urlLoader(url, partReading, { headers, timeout, shapeCheck }),
    )
  const load = unionLoader(urls.map((url) => [describeUrl(url), loaderFor(url)]))
  return { description: urls.map(describeUrl).join(', '), load, parts, leastPause }
}

/** Throws a `ClientIpError` if the options are wrong. */
export function createSource(name: string, source: RangeSource): Source {
  const option = `ranges.${name}`
  checkFields(source, option)
  const reading = readingOf(name, source)
  return {
    ...loadingOf(source, reading, option),
    fingerprint: fingerprintOf(name, source),
    refresh: refreshOf(source),
    hasParse: source.parse !== undefined,
    mayBeEmpty: reading.mayBeEmpty === true,
  }
}
