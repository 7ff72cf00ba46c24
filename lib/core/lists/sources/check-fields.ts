// Which options of a source go together.
import { ClientIpError } from '../../options/errors'
import { FEEDS } from '../../options/feeds'
import type { RangeSource } from '../../options/schema'
import { validateCallback } from '../../options/validate'

type Field = keyof RangeSource
type Exclusion = [fields: Field[], problem: string, hint: string]

// The system resolver would read such a name as an octal, hexadecimal or short address.
const ENDS_IN_A_NUMBER = /(?:^|\.)(?:\d+|0x[\da-f]*)\.?$/i

const NOT_WITH_LOAD: Field[] = [
  'file',
  'url',
  'hostname',
  'feed',
  'parse',
  'format',
  'column',
  'headers',
]

/** A source may have at most one field of each group. */
const EXCLUSIVE: Exclusion[] = [
  [
    ['file', 'url', 'hostname'],
    'a source has only one of "file", "url" and "hostname".',
    'Define a list for each.',
  ],
  ...NOT_WITH_LOAD.map((field): Exclusion => [
    ['load', field],
    `"load" gives the ranges itself, so "${field}" has no use beside it.`,
    'Remove one of them.',
  ]),
  [
    ['hostname', 'feed', 'parse', 'format', 'column'],
    'a source has only one of "hostname", "feed", "parse", "format" and "column".',
    'Each of them says how to read the list.',
  ],
  [['file', 'hostname', 'headers'], '"headers" are for a download.', 'Remove them.'],
  [['file', 'timeout'], '"timeout" is for a download, a host name or "load".', 'Remove it.'],
  [
    ['file', 'allowEmpty'],
    '"allowEmpty" is for a download.',
    'Remove it. A file may always be a list of nobody: leave a comment in it.',
  ],
  [['hostname', 'allowEmpty'], '"allowEmpty" is for a download.', 'Remove it.'],
  [['feed', 'allowEmpty'], 'a feed is empty only when it is broken.', 'Remove "allowEmpty".'],
]

function checkSelect(source: RangeSource, option: string): void {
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
}

export function checkFields(source: RangeSource, option: string): void {
  validateCallback(source.parse, `${option}.parse`)
  validateCallback(source.load, `${option}.load`)
  for (const [fields, problem, hint] of EXCLUSIVE) {
    if (fields.filter((field) => source[field] !== undefined).length > 1) {
      throw new ClientIpError('CONFLICTING_OPTIONS', option, problem, hint)
    }
  }
  if (source.allowEmpty !== undefined && source.url === undefined && source.load === undefined) {
    throw new ClientIpError(
      'CONFLICTING_OPTIONS',
      `${option}.allowEmpty`,
      'it is for a list from a "url" of your own, or from "load".',
      'Give one of them, or remove it.',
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
  checkSelect(source, option)
  if (ENDS_IN_A_NUMBER.test(source.hostname ?? '')) {
    throw new ClientIpError(
      'INVALID_OPTION',
      `${option}.hostname`,
      `"${source.hostname}" is not a host name.`,
      'Give an address as the list itself.',
    )
  }
}
