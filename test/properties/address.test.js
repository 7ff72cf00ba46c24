const assert = require('node:assert/strict')
const fc = require('fast-check')
const ipaddr = require('ipaddr.js')
const { createResolver } = require('fastify-client-ip')
const { rangeSetOf } = require('../../dist/lib/core/address/parse-range')
const { holds } = require('../helpers/ranges')
const { addressLike } = require('./arbitraries')
const { check } = require('./check')
const { addressOf } = require('./naive')

const resolver = createResolver({ trust: 'loopback', hops: 1, required: true })
const withoutProxies = createResolver()
const fromHeader = (value) =>
  resolver.ip({ socket: { remoteAddress: '127.0.0.1' }, headers: { 'x-forwarded-for': value } })

check(
  'the scanner and formatter agree with node:net and ipaddr.js',
  30_000,
  [addressLike],
  (item) => {
    const expected = addressOf(item)
    assert.equal(fromHeader(item), expected)
    assert.equal(fromHeader(`${'9'.repeat(200)}, ${item || 'x'}`), expected)
    assert.equal(withoutProxies.ip({ socket: { remoteAddress: item }, headers: {} }), expected)
  },
)

function textOfValue(value, bits) {
  return ipaddr
    .fromByteArray([...Buffer.from(value.toString(16).padStart(bits / 4, '0'), 'hex')])
    .toNormalizedString()
}

/** Values in a few clusters, so that ranges touch, nest and overlap, and cross the borders of words. */
function rangesOf(bits) {
  const top = 2n ** BigInt(bits) - 1n
  const centres =
    bits === 32
      ? [0n, 2n ** 24n, 2n ** 31n, top]
      : [0n, 2n ** 64n, 2n ** 95n, 2n ** 96n, 2n ** 127n, top]
  const clamp = (value) => {
    if (value < 0n) return 0n
    return value > top ? top : value
  }
  const value = fc.oneof(
    fc.bigInt(0n, top),
    fc
      .tuple(fc.constantFrom(...centres), fc.bigInt(-600n, 600n))
      .map(([centre, offset]) => clamp(centre + offset)),
  )
  const interval = fc.tuple(value, fc.bigInt(0n, 40n)).map(([first, size]) => {
    const last = clamp(first + size)
    return { first, last, bits, text: `${textOfValue(first, bits)}-${textOfValue(last, bits)}` }
  })
  const block = fc
    .tuple(value, fc.oneof({ arbitrary: fc.nat(6), weight: 200 }, fc.nat(bits)))
    .map(([base, hostBits]) => {
      const mask = 2n ** BigInt(hostBits) - 1n
      return {
        first: base & ~mask,
        last: base | mask,
        bits,
        text: `${textOfValue(base, bits)}/${bits - hostBits}`,
      }
    })
  return fc.oneof(interval, block)
}

// Long enough to be indexed, and so too long to shrink.
const rangeList = fc.noShrink(
  fc.array(fc.oneof(rangesOf(32), rangesOf(128)), { maxLength: 400, size: 'max' }),
)

check('the range set agrees with a naive list', 100, [rangeList], (ranges) => {
  const set = rangeSetOf(ranges.map(({ text }) => text))
  for (const { first, last, bits } of ranges) {
    for (const value of [first - 1n, first, last, last + 1n].filter(
      (probe) => probe >= 0n && probe >> BigInt(bits) === 0n,
    )) {
      const expected = ranges.some(
        (range) => range.bits === bits && range.first <= value && value <= range.last,
      )
      assert.equal(holds(set, textOfValue(value, bits)), expected, textOfValue(value, bits))
    }
  }
})
