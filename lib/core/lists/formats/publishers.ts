// The JSON objects of publishers that we know.
import type { JsonPart } from '../../options/feeds'
import { nearest } from '../../options/suggest'
import { printable, quote } from '../../text'
import { ListError } from './entries'

export interface Publisher {
  readonly format: readonly JsonPart[]
  readonly selectBy?: string | undefined
  readonly select?: string | undefined
}

export function valueAt(value: unknown, path: string): unknown {
  return path
    .split('.')
    .reduce(
      (inner, key) =>
        typeof inner === 'object' && inner !== null && Object.hasOwn(inner, key)
          ? (inner as Record<string, unknown>)[key]
          : undefined,
      value,
    )
}

/** Throws if a part has gone missing, since the rest would pass for the whole list. */
export function extractRanges(
  document: unknown,
  { format, selectBy, select = '' }: Publisher,
): unknown[] {
  if (valueAt(document, 'success') === false) throw new ListError('the API reported a failure')
  const offered = new Set<string>()
  const ranges = format.flatMap(({ array, keys }) => {
    const items = valueAt(document, array)
    if (!Array.isArray(items)) throw new ListError(`the JSON has no "${array}" array`)
    const selected =
      selectBy === undefined
        ? items
        : items.filter((item) => {
            const name = String(valueAt(item, selectBy))
            offered.add(name)
            return name.toLowerCase() === select.toLowerCase()
          })
    return keys === undefined
      ? selected
      : selected.flatMap((item) =>
          keys.map((key) => valueAt(item, key)).find((value) => value !== undefined),
        )
  })
  if (ranges.length > 0) return ranges
  if (selectBy === undefined)
    throw new ListError(`the list is empty: "${format[0].array}" has no ranges`)
  const meant = nearest(select, offered)
  throw new ListError(
    `the JSON has no ranges whose "${selectBy}" is ${quote(select)}.${meant === undefined ? '' : ` Did you mean "${printable(meant)}"?`}`,
  )
}

/** The feed to use for a document that holds far more than anyone means to list. */
export function feedFor(document: unknown): string | undefined {
  const has = (path: string): boolean => valueAt(document, path) !== undefined
  if (has('hooks') || has('ssh_keys') || has('ssh_key_fingerprints')) return 'feed: "github-hooks"'
  if (has('ipv6_prefixes') || has('prefixes.0.ip_prefix'))
    return 'feed: "aws", with a service in "select"'
  return has('values.0.properties.addressPrefixes')
    ? 'feed: "azure", with a service tag in "select"'
    : undefined
}
