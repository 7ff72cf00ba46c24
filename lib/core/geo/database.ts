import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Reader, Response } from 'mmdb-lib'
import type { Address } from '../address/address'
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
// The cache holds decoded records, which many clients share. A country file has a few hundred
// records, and a file of networks a hundred thousand.
const MAX_CACHED_RECORDS = 10_000
const MAX_SAMPLE_LOOKUPS = 1000
// A load checks the file in pieces, so that requests are served in between.
const TREE_BYTES_PER_TURN = 256 * 1024
const LOOKUPS_PER_TURN = 16
// After this many records, sampling moves on by at least a whole stretch of addresses at a time.
const DENSE_SAMPLES = 64
// Where to sample: all of IPv4 in stretches of /8, and IPv6's 2000::/3 in stretches of /12.
const SAMPLED = {
  4: { bits: 32, first: 0n, end: 1n << 32n, stretchBits: 24 },
  6: { bits: 128, first: 1n << 125n, end: 1n << 126n, stretchBits: 116 },
}

export type Coverage = `${GeoField} for IPv${Family}`

export function loadReader(): typeof Reader {
  try {
    // A bundler lets the package be missing only if it is required inside a `try`.
    // eslint-disable-next-line @typescript-eslint/no-require-imports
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

/** Says plainly what a wrong file is. mmdb-lib would only say "Unknown type 67 at offset 1". */
function checkKind(bytes: Buffer): void {
  if (bytes.length === 0) throw new Error('the file is empty')
  const isCompressed = ARCHIVE.test(bytes.toString('hex', 0, 4))
  const isTar = bytes.toString('latin1', 257, 262) === 'ustar'
  if (isCompressed || isTar) {
    throw new Error('it is compressed or an archive. Unpack the .mmdb file from it.')
  }
  if (bytes.subarray(-MAX_METADATA_BYTES).includes(METADATA_MARKER)) return
  if (/^[\t-\r -~]+$/.test(bytes.toString('latin1', 0, 64))) {
    throw new Error('it is text, such as CSV or an error page, and not an .mmdb database')
  }
  throw new Error('it is cut short, or not an .mmdb database: the metadata at its end is missing')
}

/**
 * A file with a damaged search tree can still open, and would then answer "unknown". A run of zeros
 * shows the damage: it would be nodes that point back at the root, which no valid node does.
 */
async function checkTree(
  bytes: Buffer,
  { searchTreeSize, nodeByteSize }: Reader<Response>['metadata'],
): Promise<void> {
  const problem = 'it is damaged: a part of its search tree is missing'
  const separator = bytes.subarray(searchTreeSize, searchTreeSize + SEPARATOR_BYTES)
  if (!separator.equals(Buffer.alloc(SEPARATOR_BYTES))) throw new Error(problem)

  const tree = bytes.subarray(0, searchTreeSize)
  const zeros = Buffer.alloc(2 * nodeByteSize)
  for (let start = 0; start < tree.length; start += TREE_BYTES_PER_TURN) {
    await nextTurn()
    // The pieces overlap, since a run may lie across two of them.
    const piece = tree.subarray(start, start + TREE_BYTES_PER_TURN + zeros.length)
    if (piece.includes(zeros)) throw new Error(problem)
  }
}

/** One `.mmdb` file, in memory. */
export class Database {
  readonly covers = new Set<Coverage>()
  private readonly reader: Reader<Response>

  private constructor(bytes: Buffer) {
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
  }

  /** Opens and checks a file. It rejects with the cause if the file is of no use. */
  static async from(bytes: Buffer): Promise<Database> {
    const database = new Database(bytes)
    const { metadata } = database.reader
    await checkTree(bytes, metadata)
    await database.sample(4)
    if (metadata.ipVersion === 6) await database.sample(6)
    if (database.covers.size === 0) {
      throw new Error(
        'its records have no country or network under the keys of MaxMind, DB-IP, IPinfo or ' +
          'ip-location-db',
      )
    }
    return database
  }

  /** When the publisher built the file, or `null` if it does not say. */
  get builtAt(): Date | null {
    const { buildEpoch } = this.reader.metadata
    return buildEpoch.getTime() > 0 ? buildEpoch : null
  }

  /** It may throw, if the file is damaged. */
  lookUp(ip: string, family: Family): ClientIpGeo {
    // In an IPv4 file, the library would read an IPv6 address's first bits as IPv4.
    if (family > this.reader.metadata.ipVersion) return NOWHERE
    const record = this.reader.get(ip)
    return record === null ? NOWHERE : geoOf(record as GeoRecord)
  }

  /**
   * Fills `covers` from a sample of the records: the first few, and then one from each stretch of
   * addresses.
   */
  private async sample(family: Family): Promise<void> {
    const { bits, first, end, stretchBits } = SAMPLED[family]
    let next = first
    let found = 0
    for (let lookups = 0; next < end && lookups < MAX_SAMPLE_LOOKUPS; lookups++) {
      if (lookups % LOOKUPS_PER_TURN === 0) await nextTurn()
      const address = addressOfValue(next, family)
      const [record, prefixLength] = explainDamage(() => this.networkAt(address))
      let hostBits = bits - prefixLength
      if (record !== null) {
        const { country, asn } = geoOf(record as GeoRecord)
        if (country !== null) this.covers.add(`country for IPv${family}`)
        if (asn !== null) this.covers.add(`asn for IPv${family}`)
        found++
        if (found > DENSE_SAMPLES) hostBits = Math.max(hostBits, stretchBits)
      }
      next = startOfNextBlock(next, hostBits)
    }
  }

  /** 6to4 and Teredo count as empty, since a file may only repeat its IPv4 data there. */
  private networkAt(address: Address): [record: Response | null, prefixLength: number] {
    if (embeddedIpv4(address) !== null) return [null, isSixToFour(address) ? 16 : 32]
    return this.reader.getWithPrefixLength(formatAddress(address))
  }
}

function startOfNextBlock(address: bigint, hostBits: number): bigint {
  const shift = BigInt(Math.max(hostBits, 0))
  return ((address >> shift) + 1n) << shift
}

function explainDamage<Result>(work: () => Result): Result {
  try {
    return work()
  } catch (error) {
    throw new Error(`it is damaged: ${(error as Error).message}`, { cause: error })
  }
}
