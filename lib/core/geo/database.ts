import type { Reader, Response } from 'mmdb-lib'
import { embeddedIpv4, isSixToFour } from '../address/embedded'
import { formatAddress } from '../address/format'
import { addressOfValue, type Family } from '../address/spans'
import { ClientIpError } from '../options/errors'
import type { GeoField } from './places'
import { type ClientIpGeo, geoOf, type GeoRecord, NOWHERE } from './record'

const METADATA_MARKER = Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1')
const MAX_METADATA_BYTES = 128 * 1024
const SEPARATOR_BYTES = 16
const ARCHIVE = /^(?:1f8b|504b0304|28b52ffd|425a68|fd377a58)/
// Decoded records, not clients. A country file has a few hundred, and a file of networks a hundred thousand.
const MAX_CACHED_RECORDS = 10_000
const MAX_SAMPLE_LOOKUPS = 1000
const DENSE_SAMPLES = 64

export type Coverage = `${GeoField} for IPv${Family}`

export function loadReader(): typeof Reader {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- inside a try, a bundler lets it be missing
    return (require('mmdb-lib') as typeof import('mmdb-lib')).Reader
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error
    throw new ClientIpError(
      'MISSING_DEPENDENCY',
      'geo',
      'the package mmdb-lib is not installed. Run: npm install mmdb-lib',
    )
  }
}

/** The library's own errors are such as "Unknown type 67 at offset 1". */
function checkKind(bytes: Buffer): void {
  if (bytes.length === 0) throw new Error('the file is empty')
  if (ARCHIVE.test(bytes.toString('hex', 0, 4)) || bytes.toString('latin1', 257, 262) === 'ustar')
    throw new Error('it is compressed or an archive. Unpack the .mmdb file from it.')
  if (bytes.subarray(-MAX_METADATA_BYTES).includes(METADATA_MARKER)) return
  if (/^[\t-\r -~]+$/.test(bytes.toString('latin1', 0, 64)))
    throw new Error('it is text, such as CSV or an error page, and not an .mmdb database')
  throw new Error('it is cut short, or not an .mmdb database: the metadata at its end is missing')
}

/** A damaged tree can open, and then answer "unknown". No node points back at the root, which is what zeros would say. */
function checkTree(
  bytes: Buffer,
  { searchTreeSize, nodeByteSize }: Reader<Response>['metadata'],
): void {
  const isWhole = bytes
    .subarray(searchTreeSize, searchTreeSize + SEPARATOR_BYTES)
    .equals(Buffer.alloc(SEPARATOR_BYTES))
  if (!isWhole || bytes.subarray(0, searchTreeSize).includes(Buffer.alloc(2 * nodeByteSize)))
    throw new Error('it is damaged: a part of its search tree is missing')
}

/** One `.mmdb` file, in memory. */
export class Database {
  readonly covers = new Set<Coverage>()
  private readonly reader: Reader<Response>

  constructor(bytes: Buffer) {
    checkKind(bytes)
    const records = new Map<unknown, unknown>()
    const cache = {
      get: (offset: unknown) => records.get(offset),
      set(offset: unknown, record: unknown) {
        if (records.size === MAX_CACHED_RECORDS) records.clear()
        records.set(offset, record)
      },
    }
    const DatabaseReader = loadReader()
    this.reader = explainDamage(() => new DatabaseReader(bytes, { cache }))
    checkTree(bytes, this.reader.metadata)
    explainDamage(() => this.sample(4))
    if (this.reader.metadata.ipVersion === 6) explainDamage(() => this.sample(6))
    if (this.covers.size === 0)
      throw new Error(
        'its records have no country or network under the keys of MaxMind, DB-IP, IPinfo or ip-location-db',
      )
  }

  /** It may throw, if the file is damaged. */
  lookUp(ip: string, family: Family): ClientIpGeo {
    // In an IPv4 file, the library would read an IPv6 address's first bits as IPv4.
    const record = family > this.reader.metadata.ipVersion ? null : this.reader.get(ip)
    return record === null ? NOWHERE : geoOf(record as GeoRecord)
  }

  /** Learns from its records what the file can answer: the first few, and then one from each stretch of addresses. */
  private sample(family: Family): void {
    const [bits, first, end, stretchBits] =
      family === 4 ? [32, 0n, 1n << 32n, 24] : [128, 1n << 125n, 1n << 126n, 116]
    for (
      let next = first, lookups = 0, found = 0;
      next < end && lookups < MAX_SAMPLE_LOOKUPS;
      lookups++
    ) {
      const address = addressOfValue(next, family)
      // Under 6to4 and Teredo, a file may only repeat its IPv4 data.
      const [record, prefixLength] =
        embeddedIpv4(address) === null
          ? this.reader.getWithPrefixLength(formatAddress(address))
          : [null, isSixToFour(address) ? 16 : 32]
      const geo = record === null ? NOWHERE : geoOf(record as GeoRecord)
      for (const field of ['country', 'asn'] as const) {
        if (geo[field] !== null) this.covers.add(`${field} for IPv${family}`)
      }
      const hostBits = BigInt(
        Math.max(bits - prefixLength, record !== null && ++found > DENSE_SAMPLES ? stretchBits : 0),
      )
      next = ((next >> hostBits) + 1n) << hostBits
    }
  }
}

function explainDamage<Result>(work: () => Result): Result {
  try {
    return work()
  } catch (error) {
    throw new Error(`it is damaged: ${(error as Error).message}`, { cause: error })
  }
}
