const { test } = require('tap')
const { addressKind } = require('fastify-client-ip')
const { describeCutBlock, looksCut } = require('../../../dist/lib/core/address/cut-block')

test('a block looks cut when it has host bits under a short prefix', async (t) => {
  const cut = ['203.0.113.0/2', '8.8.8.8/0', '10.0.0.1/7', '2001:db8::/3', '2a00:1450::1/15']
  const sound = ['192.0.0.0/2', '0.0.0.0/0', '8.8.8.8/8', '8.8.8.8/12', '2a00:1450::/16', '::/0']
  const noBlocks = ['8.8.8.8', '', '/2', 'x/2', '8.8.8.8/', '8.8.8.8/02', '::ffff:8.8.8.8/2']
  t.strictSame([...cut, ...sound, ...noBlocks, '1.1.1.1-2.2.2.2/2'].filter(looksCut), cut)
})

test('a block is exempt just when it holds no public address', async (t) => {
  const families = [
    { bits: 8, addressAt: (lead) => `${lead}.1.2.3` },
    { bits: 16, addressAt: (lead) => `${lead.toString(16)}:ffff::1` },
  ]
  const wrong = []
  for (const { bits, addressAt } of families) {
    const isPublic = Array.from(
      { length: 2 ** bits },
      (_, lead) => addressKind(addressAt(lead)) === 'public',
    )
    for (let length = 0; length < Math.min(bits, 12); length++) {
      const width = 2 ** (bits - length)
      for (let lead = 0; lead < isPublic.length; lead += width) {
        const item = `${addressAt(lead)}/${length}`
        if (looksCut(item) !== isPublic.slice(lead, lead + width).includes(true)) wrong.push(item)
      }
    }
  }
  t.strictSame(wrong, [])
  t.notOk(looksCut('fd00::/7'))
})

test('the description gives the real extent, and a cure that works', async (t) => {
  t.match(describeCutBlock('203.0.113.0/2'), /192\.0\.0\.0 to 255\.255\.255\.255.*192\.0\.0\.0\/2/)
  const [, cure] = /write (\S+)/.exec(describeCutBlock('2001:db8::/3'))
  t.strictSame([cure, looksCut(cure)], ['2000::/3', false])
})
