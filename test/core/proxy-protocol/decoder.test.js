const t = require('tap')
const { crc32c } = require('../../../dist/lib/core/proxy-protocol/crc32c')
const { HeaderDecoder } = require('../../../dist/lib/core/proxy-protocol/decoder')
const { SIGNATURE, tlv, v1, v2, v2Frame } = require('../../helpers/proxy-header')

const decode = (bytes) => new HeaderDecoder().push(Buffer.from(bytes))
const CLIENT = '203.0.113.7'
const BLOCK = v2(CLIENT).subarray(16)

t.test('CRC32c has the standard check value', async (t) => {
  t.equal(crc32c(Buffer.from('123456789')), 0xe3069283)
})

t.test('headers that name a source', async (t) => {
  for (const [header, version, address] of [
    [v1(CLIENT), 1, CLIENT],
    [v1('2001:DB8:0:0:0:0:0:7'), 1, '2001:db8::7'],
    [v1(`::ffff:${CLIENT}`), 1, CLIENT],
    ['PROXY TCP6 2001:db8::7 192.0.2.1 51000 443\r\n', 1, '2001:db8::7'],
    [`PROXY TCP4 ${CLIENT} ::1 51000 443\r\n`, 1, CLIENT],
    [v2(CLIENT), 2, CLIENT],
    [v2('2001:db8::7', { checksum: true }), 2, '2001:db8::7'],
    [v2(`::ffff:${CLIENT}`), 2, CLIENT],
    [v2(CLIENT, { tlvs: [tlv(4, Buffer.alloc(65535 - 15))] }), 2, CLIENT],
  ]) {
    t.hasStrict(decode(Buffer.concat([Buffer.from(header), Buffer.from('GET')])), {
      state: 'complete',
      length: header.length,
      header: {
        version,
        command: 'proxy',
        source: { address, port: 51000 },
        destination: { port: 443 },
      },
    })
    t.equal(decode(header.slice(0, -1)).state, 'incomplete')
  }
})

t.test('headers that name none', async (t) => {
  for (const [name, header, command] of [
    ['UNKNOWN', 'PROXY UNKNOWN\r\n', 'proxy'],
    ['the longest UNKNOWN', `${'PROXY UNKNOWN '.padEnd(105, 'f')}\r\n`, 'proxy'],
    ['LOCAL', v2Frame(0x20, 0), 'local'],
    ['LOCAL with a payload', v2Frame(0x20, 0x11, BLOCK, Buffer.alloc(72, 0xff)), 'local'],
    ['UNSPEC', v2Frame(0x21, 0, BLOCK), 'proxy'],
    ['UNIX', v2Frame(0x21, 0x31, Buffer.alloc(216)), 'proxy'],
    ['UDP', v2Frame(0x21, 0x12, BLOCK), 'proxy'],
  ]) {
    t.hasStrict(
      decode(header),
      { state: 'complete', length: header.length, header: { command, source: null } },
      name,
    )
  }
})

t.test('TLVs are exposed', async (t) => {
  const { header } = decode(
    v2(CLIENT, { tlvs: [tlv(2, 'shop.example'), tlv(0xea, '\x01vpce-1'), tlv(4, '')] }),
  )
  t.strictSame(
    header.tlvs.map(({ type, value }) => [type, String(value)]),
    [
      [2, 'shop.example'],
      [0xea, '\x01vpce-1'],
      [4, ''],
    ],
  )
})

t.test('malformed headers', async (t) => {
  const corrupted = v2(CLIENT, { checksum: true })
  corrupted[16] ^= 1
  for (const header of [
    'G',
    'proxy TCP4',
    '\x16\x03\x01',
    `${'PROXY UNKNOWN '.padEnd(106, 'f')}\r\n`,
    'PROXY UNKNOWNX\r\n',
    'PROXY \r\n',
    ...[
      'TCP4  1.1.1.1 2.2.2.2 1 2',
      'TCP4 1.1.1.1 2.2.2.2 1 2 ',
      'TCP4 1.1.1.1 2.2.2.2 1',
      'TCP4 01.1.1.1 2.2.2.2 1 2',
      'TCP4 1.1.1.1 2.2.2.2 01 2',
      'TCP4 1.1.1.1 2.2.2.2 1 65536',
      'TCP4 ::1 2.2.2.2 1 2',
      'TCP6 1.1.1.1 ::1 1 2',
      'TCP6 fe80::1%a ::1 1 2',
      'TCP4 1.1.1.1 2.2.2.2 1 2\n',
      'UDP4 1.1.1.1 2.2.2.2 1 2',
    ].map((line) => `PROXY ${line}\r\n`),
    Buffer.concat([SIGNATURE.subarray(0, 11), Buffer.from('x')]),
    v2Frame(0x11, 0x11, BLOCK),
    v2Frame(0x22, 0x11, BLOCK),
    v2Frame(0x21, 0x41, BLOCK),
    v2Frame(0x21, 0x13, BLOCK),
    v2Frame(0x21, 0x21, BLOCK),
    v2Frame(0x21, 0x11, BLOCK, Buffer.from([1, 0])),
    v2Frame(0x21, 0x11, BLOCK, Buffer.from([1, 0, 2, 0])),
    corrupted,
    v2(CLIENT, { tlvs: [tlv(3, 'abc')] }),
    v2(CLIENT, { tlvs: [tlv(5, Buffer.alloc(129))] }),
    v2(CLIENT, { tlvs: Array(257).fill(tlv(4, '')) }),
  ]) {
    t.equal(decode(header).state, 'invalid', JSON.stringify(String(header).slice(0, 50)))
  }
})

t.test('a checksum holds on LOCAL and UNSPEC too', async (t) => {
  for (const [command, family, block] of [
    [0x20, 0x11, BLOCK],
    [0x20, 0, Buffer.alloc(0)],
    [0x21, 0, Buffer.alloc(0)],
  ]) {
    const header = v2Frame(command, family, block, tlv(4, 'padding'), tlv(3, [0, 0, 0, 0]))
    t.equal(decode(header).state, 'invalid')
    header.writeUInt32BE(crc32c(header), header.length - 4)
    t.equal(decode(Buffer.concat([header, Buffer.from('GET')])).state, 'complete')
  }
})
