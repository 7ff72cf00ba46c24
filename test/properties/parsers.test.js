const assert = require('node:assert/strict')
const fc = require('fast-check')
const { createResolver } = require('fastify-client-ip')
const { HeaderDecoder } = require('../../dist/lib/core/proxy-protocol/decoder')
const { tlv, v1, v2, v2Frame } = require('../helpers/proxy-header')
const { parseRangeFile, refusedInWords } = require('../helpers/ranges')
const { address, mutated, textOf } = require('./arbitraries')
const { check } = require('./check')
const { addressOf } = require('./naive')

const resolver = createResolver({ trust: 'loopback', header: 'forwarded', pick: 'leftmost' })
const readForwarded = (forwarded) =>
  resolver.info({ socket: { remoteAddress: '127.0.0.1' }, headers: { forwarded } })
const forwardedText = textOf([
  'for=',
  'FOR',
  'by=',
  'proto=https',
  '192.0.2.1',
  '[2001:db8::1]',
  ':80',
  '_x',
  'unknown',
  ...'"",,;;\\ \t=é',
])

check('forwarded gives an address or none, whatever it holds', 10_000, [forwardedText], (text) => {
  const { ip } = readForwarded(text)
  assert.ok(ip === null || addressOf(ip) === ip)
  assert.equal(
    readForwarded(`${text}, for="203.0.113.7:1";host="a,\\"b"`).verifiedIp,
    '203.0.113.7',
  )
})

/** The result, and the bytes that the HTTP server would get. */
function decode(chunks) {
  const decoder = new HeaderDecoder()
  for (const [index, chunk] of chunks.entries()) {
    const result = decoder.push(chunk)
    if (result.state === 'invalid') return result
    if (result.state === 'complete') {
      return {
        ...result,
        rest: Buffer.concat([decoder.after(result.length), ...chunks.slice(index + 1)]),
      }
    }
  }
  return { state: 'incomplete' }
}

function split(bytes, sizes) {
  const chunks = []
  for (let start = 0; start < bytes.length; start += chunks.at(-1).length) {
    chunks.push(bytes.subarray(start, start + sizes[chunks.length % sizes.length]))
  }
  return chunks
}

const bytes = fc.uint8Array({ maxLength: 60, size: 'max' }).map((array) => Buffer.from(array))
const source = fc.oneof(
  fc.ipV4(),
  address.map(addressOf).filter((ip) => ip !== null),
)
const tlvs = fc.array(
  fc.tuple(fc.integer({ min: 6, max: 255 }), bytes).map(([type, value]) => tlv(type, value)),
  { maxLength: 3 },
)
const proxyHeader = fc
  .tuple(source, fc.boolean(), fc.record({ tlvs, checksum: fc.boolean() }))
  .map(([ip, text, options]) => ({ ip, header: text ? Buffer.from(v1(ip)) : v2(ip, options) }))
const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 })

check(
  'a valid PROXY header gives its source, however it is split',
  3000,
  [proxyHeader, bytes, sizes],
  ({ ip, header }, rest, sizes) => {
    const result = decode(split(Buffer.concat([header, rest]), sizes))
    assert.deepEqual([result.header.source.address, result.rest], [ip, rest])
  },
)

const damaged = fc.oneof(
  bytes,
  mutated(
    proxyHeader.map(({ header }) => header.toString('latin1')),
    [...'\0\x01\x03\x05\x11\x20\x21\x31\xff\r\n0:.'],
  ).map((text) => Buffer.from(text, 'latin1')),
  fc.tuple(fc.constantFrom(0x20, 0x21), fc.nat(0x43), bytes).map((fields) => v2Frame(...fields)),
)

check(
  'any bytes give the same PROXY result, however they are split',
  10_000,
  [damaged, bytes, sizes],
  (start, rest, sizes) => {
    const whole = Buffer.concat([start, rest])
    assert.deepEqual(decode(split(whole, sizes)), decode([whole]))
  },
)

// At this size, quadratic work would not end. `npm run bench` measures the growth.
const HUGE = 500_000
const repeated = (unit) => unit.repeat(Math.ceil(HUGE / unit.length))

check(
  'a repeated pattern never hangs a parser',
  20,
  [textOf(['for=', '1', '192.0.2.1', ...'"\\ ,;-:=\n#[{/*|'], 4).filter(Boolean)],
  async (unit) => {
    assert.equal(readForwarded(`${repeated(unit)},for=203.0.113.7`).verifiedIp, '203.0.113.7')
    await parseRangeFile(Buffer.from(repeated(unit))).catch(refusedInWords)
  },
)
