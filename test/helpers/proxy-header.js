const ipaddr = require('ipaddr.js')

const SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n')

const uint16 = (value) => Buffer.from([value >> 8, value & 255])

/** Bit by bit, so that it shares nothing with the product's table. */
function slowCrc32c(bytes) {
  let crc = 0xffffffff
  for (const byte of bytes) {
    crc ^= byte
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1
  }
  return ~crc >>> 0
}

function v1(source) {
  return source.includes(':')
    ? `PROXY TCP6 ${source} 2001:db8::1 51000 443\r\n`
    : `PROXY TCP4 ${source} 192.0.2.1 51000 443\r\n`
}

function tlv(type, value) {
  return Buffer.concat([Buffer.from([type]), uint16(Buffer.from(value).length), Buffer.from(value)])
}

function v2Frame(command, family, ...parts) {
  const payload = Buffer.concat(parts)
  return Buffer.concat([SIGNATURE, Buffer.from([command, family]), uint16(payload.length), payload])
}

function v2(source, { tlvs = [], checksum = false } = {}) {
  const six = source.includes(':')
  const addresses = [source, six ? '2001:db8::1' : '192.0.2.1'].map((text) =>
    Buffer.from(ipaddr.parse(text).toByteArray()),
  )
  const header = v2Frame(
    0x21,
    six ? 0x21 : 0x11,
    ...addresses,
    uint16(51000),
    uint16(443),
    ...tlvs,
    ...(checksum ? [tlv(3, [0, 0, 0, 0])] : []),
  )
  if (checksum) header.writeUInt32BE(slowCrc32c(header), header.length - 4)
  return header
}

module.exports = { SIGNATURE, v1, v2, v2Frame, tlv }
