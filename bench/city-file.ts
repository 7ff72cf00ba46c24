// A made-up database with the size and the record shape of a City file, which cannot be shipped.
import { createRequire } from 'node:module'

// The path is from build/bench/, where this file runs.
const { encode } = createRequire(__filename)('../../test/helpers/mmdb.js') as {
  encode(value: unknown): Buffer
}

const LANGUAGES = ['de', 'en', 'es', 'fr', 'ja', 'pt-BR', 'ru', 'zh-CN']
const CITIES = 2000
const NODE_BYTES = 8
// IPv4 starts 96 nodes below the root. Both families then share one full tree.
const IPV4_DEPTH = 96
const NODES = IPV4_DEPTH + 2 ** 23 - 1

function cityRecord(id: number): Buffer {
  const names = Object.fromEntries(LANGUAGES.map((language) => [language, `${language} ${id}`]))
  const place = { geoname_id: id, names }
  const country = { ...place, iso_code: 'DE' }
  return encode({ city: place, continent: place, country, registered_country: country })
}

export function cityFile(): Buffer {
  const records = Array.from({ length: CITIES }, (_, id) => cityRecord(CITIES * 10 + id))
  const pointerTo = (child: number): number =>
    child < NODES ? child : NODES + 16 + (child % CITIES) * records[0].length
  const tree = Buffer.alloc(NODES * NODE_BYTES)
  for (let node = 0; node < NODES; node++) {
    const isAboveIpv4 = node < IPV4_DEPTH
    const left = isAboveIpv4 ? node + 1 : 2 * node - IPV4_DEPTH + 1
    const right = isAboveIpv4 ? IPV4_DEPTH : left + 1
    tree.writeUInt32BE(pointerTo(left), node * NODE_BYTES)
    tree.writeUInt32BE(pointerTo(right), node * NODE_BYTES + 4)
  }
  return Buffer.concat([
    tree,
    Buffer.alloc(16),
    ...records,
    Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1'),
    encode({ node_count: NODES, record_size: 32, ip_version: 6 }),
  ])
}
