// The URLs of a source, and how often they may be asked.
import { ClientIpError } from '../../options/errors'
import { FEEDS, LEAST_REFRESH, VENDORS } from '../../options/feeds'
import type { RangeSource } from '../../options/schema'
import type { Reading } from '../formats/range-file'
import { isSafeUrl } from './download'
import { describeUrl } from './loaders'

function checkedUrl(text: string, option: string): URL {
  if (!URL.canParse(text)) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      'this is not a URL.',
      'Write it in full, starting with https://.',
    )
  }
  const url = new URL(text)
  if (!isSafeUrl(url)) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `${describeUrl(url)} could be altered in transit.`,
      'Use https, or http to a loopback address.',
    )
  }
  if (url.username !== '' || url.password !== '') {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `${describeUrl(url)} has a user name or password.`,
      'Put a token in "headers" instead.',
    )
  }
  return url
}

export function urlsOf(source: RangeSource, { feed, vendor }: Reading, option: string): URL[] {
  // A bundled list is downloaded from its vendor only if it is to be refreshed.
  const vendorUrls = source.refresh === undefined ? undefined : vendor?.urls
  const given = source.url ?? feed?.urls ?? vendorUrls
  if (given === undefined) {
    const fields =
      vendor === undefined
        ? '"file", "url", "hostname", "feed", "load" or "redis"'
        : '"refresh" or "url"'
    throw new ClientIpError('INVALID_OPTION', option, 'the source is empty.', `Give it ${fields}.`)
  }
  if (given.length === 0) {
    throw new ClientIpError(
      'INVALID_OPTION',
      option,
      `"${source.feed}" is published at no stable address.`,
      'Give "file" with a saved copy, or the "url" of one.',
    )
  }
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

/** A publisher's limit holds for every URL on its hosts, and for no mirror elsewhere. */
export function leastPauseOf(urls: URL[]): number {
  const hosts = new Set(urls.map(({ host }) => host))
  const publishers = [...Object.values(FEEDS), ...Object.values(VENDORS)].filter((publisher) =>
    publisher.urls.some((text) => hosts.has(new URL(text).host)),
  )
  return Math.max(0, ...publishers.map(({ leastRefresh = LEAST_REFRESH }) => leastRefresh))
}

export function checkRefresh(
  refresh: number | undefined,
  leastPause: number,
  option: string,
): void {
  if (refresh === undefined || refresh >= leastPause) return
  throw new ClientIpError(
    'INVALID_OPTION',
    `${option}.refresh`,
    `${refresh} ms is too often to ask the publisher.`,
    `Use ${leastPause} or more; a day is 86400000.`,
  )
}
