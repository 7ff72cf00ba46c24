const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const ipaddr = require('ipaddr.js')
const { addressKind, isInternal } = require('fastify-client-ip')
const { buildApp, from, infoFor, xff } = require('../../helpers/app')

const spell = (item) => infoFor({ trust: 'loopback', hops: 1 }, '127.0.0.1', xff(item)).ip

t.test('one address has one spelling', async (t) => {
  for (const [item, expected] of [
    ['255.255.255.255', '255.255.255.255'],
    ['1.2.3.4:65535', '1.2.3.4'],
    ['[::1]', '::1'],
    ['[fe80::1%25eth0]:80', 'fe80::1'],
    ['fe80::1%eth0.100', 'fe80::1'],
    ['[::FFFF:1.2.3.4]:80', '1.2.3.4'],
    ['0:0:0:0:0:ffff:102:304', '1.2.3.4'],
    ['64:ff9b::1.2.3.4', '64:ff9b::102:304'],
    ['1:2:3:4:5:6:7::', '1:2:3:4:5:6:7:0'],
    ['1::3:4:5:6:7:8', '1:0:3:4:5:6:7:8'],
    ['1:0:0:4:0:0:0:8', '1:0:0:4::8'],
    ['1::4:0:0:0:8', '1:0:0:4::8'],
    ['1:0:0:4::7:8', '1::4:0:0:7:8'],
    ['1:0::8', '1::8'],
    [`${'x'.repeat(200)}, 2001:db8::7`, '2001:db8::7'],
  ]) {
    t.equal(spell(item), expected, item)
  }
})

t.test('what is not an address', async (t) => {
  for (const item of [
    '::',
    '::ffff:0.0.0.0',
    '[::]:80',
    '0.0.0.0:80',
    '1.2.3',
    '1.2.3.4.5',
    '1.2.3.256',
    '1.2.3.04',
    '1234.1.1.1',
    '1.2.3.4.',
    '1.2.3.4:',
    '1.2.3.4:65536',
    '1.2.3.4:80:80',
    '1.2.3.4%eth0',
    '[1.2.3.4]',
    '1.2.3.4/32',
    '1.2.3.4 5.6.7.8',
    'x1.2.3.4',
    '"1.2.3.4"',
    '１.2.3.4',
    '1.2.3.4\n',
    ':1',
    '1:',
    ':::',
    '1::2::3',
    '1:2:3:4:5:6:7',
    '1:2:3:4:5:6:7:8:9',
    '1:2:3:4::5:6:7:8',
    '12345::',
    '::g',
    '::1%',
    '::1%<b>',
    '[::1',
    '[::1]80',
    '[::1]:',
    '::ffff:1.2.3.04',
    '::ffff:1.2.3.4:80',
    'localhost',
    '_hidden',
  ]) {
    t.equal(spell(item), null, JSON.stringify(item))
  }
})

t.test(
  "kinds agree with IANA's registries, at both ends of every block and just outside",
  async (t) => {
    const rows = readFileSync(join(__dirname, '../../fixtures/special-purpose.tsv'), 'utf8')
      .split('\n')
      .filter((line) => /^[\da-f:]\S*\/\d/.test(line) && !line.includes('IPv4-mapped'))
      .map((line) => line.split('\t'))
      .concat([
        ['224.0.0.0/4', 'Multicast', 'false'],
        ['ff00::/8', 'Multicast', 'false'],
      ])
      .map(([block, , reachable]) => ({ block, cidr: ipaddr.parseCIDR(block), reachable }))
    t.equal(rows.length, 52)

    for (const {
      cidr: [base, length],
    } of rows) {
      const bits = BigInt(base.toByteArray().length * 8)
      const first = BigInt(`0x${Buffer.from(base.toByteArray()).toString('hex')}`)
      const last = first + (1n << (bits - BigInt(length))) - 1n
      for (const value of [first - 1n, first, last, last + 1n].filter(
        (value) => value >= 0n && value < 1n << bits,
      )) {
        const address = ipaddr.fromByteArray([
          ...Buffer.from(value.toString(16).padStart(Number(bits) / 4, '0'), 'hex'),
        ])
        // A terminated entry has no value of its own, so the block around it decides.
        const [longest] = rows
          .filter(
            ({ cidr, reachable }) =>
              reachable !== 'unset' && cidr[0].kind() === address.kind() && address.match(cidr),
          )
          .sort((left, right) => right.cidr[1] - left.cidr[1])
        t.equal(
          addressKind(address.toString()) === 'public',
          longest?.reachable !== 'false',
          `${address} in ${longest?.block}`,
        )
      }
    }
  },
)

t.test('addressKind and isInternal', async (t) => {
  for (const [ip, kind, internal] of [
    ['127.8.9.1', 'loopback', true],
    ['::1', 'loopback', true],
    ['::ffff:10.0.0.1', 'private', true],
    ['fd00::1', 'private', true],
    ['169.254.0.1', 'linklocal', true],
    ['fe80::1%eth0', 'linklocal', true],
    ['100.64.0.1', 'cgnat', false],
    ['8.8.8.8', 'public', false],
    ['0.0.0.0', 'reserved', false],
    ['010.0.0.1', null, false],
    ['', null, false],
    [null, null, false],
    [undefined, null, false],
    [7, null, false],
  ]) {
    t.strictSame([addressKind(ip), isInternal(ip)], [kind, internal], String(ip))
  }
})

t.test('clientIpKey', async (t) => {
  const app = await buildApp(t, { trust: 'loopback', pick: 'leftmost', onUnresolved: 'peer' })
  app.get('/key', async (request) => request.clientIpKey)
  for (const [header, key] of [
    ['203.0.113.7', '203.0.113.7'],
    ['2001:db8::7', '2001:db8::/64'],
    ['2001:db8:0:1:2:3:4:5', '2001:db8:0:1::/64'],
    ['64:ff9b::cb00:7107', '203.0.113.7'],
    ['64:ff9b::1:cb00:7107', '64:ff9b::/64'],
    ['64:ff9b:1::cb00:7107', '64:ff9b:1::cb00:7107'],
    ['64:FF9B:1:ffff:0:0:0:1', '64:ff9b:1:ffff::1'],
    ['64:ff9b:0:ffff::1', '64:ff9b:0:ffff::/64'],
    ['64:ff9b:2::1', '64:ff9b:2::/64'],
    ['64:ff9c:1::1', '64:ff9c:1::/64'],
    ['198.51.100.1, 203.0.113.7', '203.0.113.7'],
    ['unknown', 'unresolved'],
  ]) {
    t.equal((await from(app, '127.0.0.1', '/key', xff(header))).body, key, header)
  }
})
