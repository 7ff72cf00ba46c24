// Checks the options of a source. Nothing is read until `load` is called.
import { createHash } from 'node:crypto'
import { resolve } from 'node:path'
import { ClientIpError } from '../../options/errors'
import { FEEDS, isVendor, LEAST_REFRESH, VENDORS } from '../../options/feeds'
import type { RangeSource } from '../../options/schema'
import { validateCallback } from '../../options/validate'
import type { Reading } from '../formats/range-file'
import { isSafeUrl } from './download'
import {
  describeUrl,
  fileLoader,
  hostnameLoader,
  type Load,
  unionLoader,
  urlLoader,
} from './loaders'
import { Part } from './part'

type Field = keyof RangeSource

export interface Source {
  /** For messages. It holds no credentials. */
  readonly description: string
  /** Changes with every option that changes the list, so that a cache of another list is never used. */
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

const EXCLUSIVE: Array<[fields: Field[], problem: string, hint: string]> = [
  [
    ['file', 'url', 'hostname'],
    'a source has only one of "file", "url" and "hostname".',
    'Define a list for each.',
  ],
  [
    ['hostname', 'feed', 'parse', 'format', 'column'],
    'a source has only one of "hostname", "feed", "parse", "format" and "column".',
    'Each of them says how to read the list.',
  ],
  [['file', 'hostname', 'headers'], '"headers" are for a download.', 'Remove them.'],
  [['file', 'timeout'], '"timeout" is for a download or a host name.', 'Remove it.'],
  [
    ['file', 'allowEmpty'],
    '"allowEmpty" is for a download.',
    'Remove it. A file may always be a list of nobody: leave a comment in it.',
  ],
  [['hostname', 'allowEmpty'], '"allowEmpty" is for a download.', 'Remove it.'],
  [['feed', 'allowEmpty'], 'a feed is empty only when it is broken.', 'Remove "allowEmpty".'],
]

function checkFields(source: RangeSource, option: string): void {
  validateCallback(source.parse, `${option}.parse`)
  for (const [fields, problem, hint] of EXCLUSIVE) {
    if (fields.filter((field) => source[field] !== undefined).length > 1)
      throw new ClientIpError('CONFLICTING_OPTIONS', option, problem, hint)
  }
  if (source.allowEmpty !== undefined && source.url === undefined) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.allowEmpty`,
      'it is for a list from a "url" of your own.',
      'Give "url", or remove it.',
    )
  }
  if (source.format === 'scan' && source.file === undefined) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.format`,
      `"scan" is only for a "file", since a server's error text could hold an address.`,
      'Save the list as a file, or read it with "parse".',
    )
  }
  const selectBy = source.feed && FEEDS[source.feed].selectBy
  if (selectBy === undefined && source.select !== undefined) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.select`,
      'there is nothing to select from.',
      'It goes with the feeds "aws" and "azure".',
    )
  }
  if (selectBy !== undefined && source.select === undefined) {
    const example = source.feed === 'aws' ? 'ROUTE53_HEALTHCHECKS' : 'AzureFrontDoor.Backend'
    throw new ClientIpError(
      'INVALID_OPTION',
      `${option}.select`,
      `it is missing, and anyone can rent an address in the whole of "${source.feed}".`,
      `Name one part, such as "${example}".`,
    )
  }
  // The system resolver would read these as octal, hexadecimal or short addresses.
  if (/(?:^|\.)(?:\d+|0x[\da-f]*)\.?$/i.test(source.hostname ?? '')) {
    throw new ClientIpError(
      'INVALID_OPTION',
      `${option}.hostname`,
      `"${source.hostname}" is not a host name.`,
      'Give an address as the list itself.',
    )
  }
}

function checkedUrl(text: string, option: string): URL {
  if (!URL.canParse(text))
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      'this is not a URL.',
      'Write it in full, starting with https://.',
    )
  const url = new URL(text)
  if (!isSafeUrl(url))
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `${describeUrl(url)} could be altered in transit.`,
      'Use https, or http to a loopback address.',
    )
  if (url.username !== '' || url.password !== '')
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `${describeUrl(url)} has a user name or password.`,
      'Put a token in "headers" instead.',
    )
  return url
}

function urlsOf(source: RangeSource, { feed, vendor }: Reading, option: string): URL[] {
  const given =
    source.url ?? feed?.urls ?? (source.refresh === undefined ? undefined : vendor?.urls)
  if (given === undefined) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      'the source is empty.',
      `Give it ${vendor === undefined ? '"file", "url", "hostname" or "feed"' : '"refresh" or "url"'}.`,
    )
  }
  if (given.length === 0)
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `"${source.feed}" is published at no stable address.`,
      'Give "file" with a saved copy, or the "url" of one.',
    )
  const urls = [given].flat().map((text) => checkedUrl(text, `${option}.url`))
  if (source.headers !== undefined && new Set(urls.map(({ origin }) => origin)).size > 1) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.headers`,
      'they would go to more than one origin.',
      'Define a list for each origin.',
    )
  }
  return urls
}

/** Goes by the host, so that a mirror is free and the publisher's own address never is. */
function leastPauseOf(urls: URL[]): number {
  const publishers = [...Object.values(FEEDS), ...Object.values(VENDORS)].filter((each) =>
    each.urls.some((text) => urls.some(({ host }) => host === new URL(text).host)),
  )
  return Math.max(0, ...publishers.map(({ leastRefresh = LEAST_REFRESH }) => leastRefresh))
}

export function createSource(name: string, source: RangeSource): Source {
  const option = `ranges.${name}`
  checkFields(source, option)
  const { file, hostname, feed, select, parse, format, column, timeout, headers } = source
  const key = name.toLowerCase()
  const reading: Reading = {
    parse,
    format,
    column,
    mayBeEmpty: file === undefined ? source.allowEmpty === true : feed === undefined,
    feed: feed && { ...FEEDS[feed], select },
    vendor: isVendor(key) ? VENDORS[key] : undefined,
  }
  const refresh = source.refresh ?? (feed && FEEDS[feed].refresh)
  const fingerprint = createHash('sha256')
    .update(
      JSON.stringify([
        file,
        hostname,
        source.url,
        headers,
        feed,
        select,
        format,
        column,
        parse?.toString(),
        isVendor(key) && key,
      ]),
    )
    .digest('hex')
    .slice(0, 16)
  const parts: Part[] = []
  const loaderOf = (create: (reading: Reading) => Load): Load => {
    if (source.cache === undefined) return create(reading)
    const part = new Part(reading, create)
    parts.push(part)
    return part.load
  }
  const common = {
    fingerprint,
    refresh,
    leastPause: 0,
    parts,
    hasParse: parse !== undefined,
    mayBeEmpty: reading.mayBeEmpty === true,
  }

  if (file !== undefined) {
    const path = resolve(file)
    return { ...common, description: path, load: loaderOf((how) => fileLoader(path, how)) }
  }
  if (hostname !== undefined)
    return { ...common, description: hostname, load: hostnameLoader(hostname, timeout) }
  const urls = urlsOf(source, reading, option)
  const leastPause = leastPauseOf(urls)
  if (
    (feed !== undefined || source.url === undefined) &&
    refresh !== undefined &&
    refresh < leastPause
  ) {
    throw new ClientIpError(
      'INVALID_OPTION',
      `${option}.refresh`,
      `${refresh} ms is too often to ask the publisher.`,
      `Use ${leastPause} or more; a day is 86400000.`,
    )
  }
  const load = unionLoader(
    urls.map((url) => [describeUrl(url), loaderOf((how) => urlLoader(url, how, headers, timeout))]),
  )
  return { ...common, leastPause, description: urls.map(describeUrl).join(', '), load }
}
