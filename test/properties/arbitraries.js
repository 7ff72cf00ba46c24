const fc = require('fast-check')

const textOf = (pieces, maxLength = 24) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((chosen) => chosen.join(''))

const group = fc.oneof(fc.constant(0), fc.constantFrom(0, 1, 0xffff), fc.nat(0xffff))

/** Valid IPv6 in any spelling: padded, in upper case, with `::` anywhere that it fits, or with a dotted end. */
const ipv6 = fc
  .record({
    groups: fc.oneof(
      fc.array(group, { minLength: 8, maxLength: 8 }),
      fc.tuple(group, group, group).map((end) => [0, 0, 0, 0, 0, ...end]),
    ),
    width: fc.constantFrom(1, 1, 2, 4),
    upper: fc.constantFrom(false, false, true),
    dotted: fc.constantFrom(false, false, true),
    gapAt: fc.nat(7),
    maxGap: fc.nat(8),
  })
  .map(({ groups, width, upper, dotted, gapAt, maxGap }) => {
    const parts = groups.map((value) => value.toString(16).padStart(width, '0'))
    if (dotted) {
      parts.splice(
        6,
        2,
        groups
          .slice(6)
          .flatMap((value) => [value >> 8, value & 255])
          .join('.'),
      )
    }
    let gapEnd = gapAt
    while (gapEnd - gapAt < maxGap && /^0+$/.test(parts[gapEnd])) gapEnd++
    const text =
      gapEnd === gapAt
        ? parts.join(':')
        : `${parts.slice(0, gapAt).join(':')}::${parts.slice(gapEnd).join(':')}`
    return upper ? text.toUpperCase() : text
  })

const address = fc.oneof(fc.ipV4(), ipv6)

const port = fc.oneof(fc.nat(65535), fc.constantFrom(65535, 65536, 100000, '', '080'))
const endpoint = fc
  .tuple(address, fc.constantFrom('', '', '%eth0', '%'), fc.boolean(), fc.option(port, { freq: 2 }))
  .map(
    ([host, zone, brackets, port]) =>
      `${brackets ? `[${host}${zone}]` : host + zone}${port === null ? '' : `:${port}`}`,
  )

/** Up to three characters of a string inserted, replaced or removed. */
function mutated(source, pieces) {
  const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...pieces))
  return fc.tuple(source, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([text, edits]) =>
    edits.reduce((result, [where, removed, piece]) => {
      const at = where % (result.length + 1)
      return result.slice(0, at) + piece + result.slice(at + removed)
    }, text),
  )
}

const ADDRESS_PIECES = [...'0125af9Fgx.:[]%/-', '::', '255', '256', 'ffff', '１', '\0', 'İ']
const addressLike = fc.oneof(
  address,
  endpoint,
  fc.ipV4Extended(),
  mutated(endpoint, ADDRESS_PIECES),
  mutated(address, ADDRESS_PIECES),
  textOf(ADDRESS_PIECES),
)

module.exports = { textOf, address, addressLike, mutated }
