const { parseRanges } = require('fastify-client-ip')
const t = require('tap')

const codesOf = (remarks) => remarks.map(({ code }) => code)

t.test('ranges come back in their normal spelling, without repeats', async (t) => {
  for (const [typed, ranges] of [
    ['', []],
    [[], []],
    [' \n,;\u200b # only a comment', []],
    ['8.8.8.8, 8.8.8.8/32;::ffff:8.8.8.8', ['8.8.8.8']],
    [
      ['8.8.8.0/24 # office', '2001:0DB8:0::/48'],
      ['8.8.8.0/24', '2001:db8::/48'],
    ],
    [
      '8.8.8.0 255.255.255.0\r\n8.8.9.0/255.255.255.0\r8.8.10.*',
      ['8.8.8.0/24', '8.8.9.0/24', '8.8.10.0/24'],
    ],
    ['8.8.8.1 - 8.8.8.9  8.8.9.0\u20138.8.9.255', ['8.8.8.1-8.8.8.9', '8.8.9.0/24']],
    ['\ufeff8.8.\u200b8.0\u00a0/ 24\u200e', ['8.8.8.0/24']],
  ]) {
    t.strictSame(parseRanges(typed), { ranges, errors: [], warnings: [] }, JSON.stringify(typed))
  }
})

t.test('each item at fault has an error of one sentence, and no range is given', async (t) => {
  for (const [code, items] of Object.entries({
    name: ['any', 'internal', 'office', 'cloudflare', 'country:DE', 'asn:13335', 'example.com'],
    url: ['https://8.8.8.8/'],
    'host-bits': ['203.0.113.7/8', '2001:db8::1/64', '203.0.113.7/255.255.255.0'],
    invalid: [
      '8.8.8.8:80',
      'fe80::1%eth0',
      '[::1]',
      '010.0.0.1',
      '8.8.8',
      '8.8.8.0/33',
      '8.8.8.9-8.8.8.1',
      '8.8.8.0/0.0.0.255',
      '::ffff:8.8.8.0/24',
      '*',
      '<b>',
    ],
  })) {
    const { ranges, errors } = parseRanges(['8.8.8.8', ...items])
    t.equal(ranges, null)
    t.strictSame(
      errors.map(({ item, code }) => [item, code]),
      items.map((item) => [item, code]),
    )
    for (const { message } of errors) t.match(message, /^[A-Z](?!.*\. ).*\.$/)
  }
})

t.test('host bits are answered with the address and the block', async (t) => {
  t.match(parseRanges('203.0.113.7/8').errors[0].message, /203\.0\.113\.7 .* 203\.0\.0\.0\/8 /)
})

t.test('a dash joins no two lines, as those of a list with bullets', async (t) => {
  t.strictSame(parseRanges('8.8.8.1\n- 9.9.9.9').ranges, ['8.8.8.1', '9.9.9.9'])
  t.equal(parseRanges('8.8.8.1 -\n9.9.9.9').ranges, null)
  t.equal(parseRanges('8.8.8.1, - 9.9.9.9').ranges, null)
})

t.test('a range that is not public, or very wide, draws a warning', async (t) => {
  for (const [typed, codes] of [
    ['127.0.0.1 ::1 10.0.0.0/8 169.254.1.1 100.64.0.0/10 fd00::/64', Array(6).fill('not-public')],
    // A mask that was not read as one, and 0.0.0.0 written for everyone.
    ['255.255.255.0 8.8.8.0 0.0.0.255 0.0.0.0', Array(3).fill('not-public')],
    ['8.0.0.0/7 0.0.0.0/0 8.0.0.0-9.0.0.0 2a02::/15', Array(4).fill('very-wide')],
    ['8.0.0.0/8 2a02::/16 192.167.255.255-192.168.0.1', []],
  ]) {
    const { ranges, warnings } = parseRanges(typed)
    t.equal(ranges.length, typed.split(' ').length)
    t.strictSame(codesOf(warnings), codes)
  }
})

t.test('what is not text is an error, and never an empty list', async (t) => {
  for (const input of [undefined, null, 7, {}, [null], [['8.8.8.8']], Array(3), Buffer.from('')]) {
    t.has(parseRanges(input), { ranges: null, errors: { length: 1, 0: { code: 'not-text' } } })
  }
})

t.test('input at the limits is read, and input past them gets one error', async (t) => {
  const addresses = Array.from({ length: 10_000 }, (_, at) => `8.8.${at >> 8}.${at & 255}`)
  t.strictSame(parseRanges(addresses.join(' ')).ranges, addresses)
  t.equal(parseRanges('x '.repeat(10_000)).errors.length, 10_000)
  t.strictSame(parseRanges('8.8.8.8'.padEnd(1_000_000)).ranges, ['8.8.8.8'])
  for (const input of [
    [...addresses, 'x'],
    'x '.repeat(10_001),
    ' '.repeat(1_000_001),
    [' '.repeat(1_000_000), ' '],
    Array(2 ** 32 - 1),
  ]) {
    t.strictSame(codesOf(parseRanges(input).errors), ['too-long'])
  }
})

t.test('a comment runs to the end of its line, however the line ends', async (t) => {
  for (const end of '\n\v\f\r\x85\u2028\u2029') {
    t.strictSame(parseRanges(`# old VPN; 9.9.9.9${end}8.8.8.8`).ranges, ['8.8.8.8'])
    t.equal(parseRanges(`8.8.8.1${end}-9.9.9.9`).ranges, null, 'and no dash reaches across')
  }
})

t.test('any number of spaces may stand on either side of a slash', async (t) => {
  for (const typed of ['8.8.8.0 /24', '8.8.8.0/ 24', '8.8.8.0 \t /  24']) {
    t.strictSame(parseRanges(typed).ranges, ['8.8.8.0/24'], typed)
  }
})

t.test('input that is refused whole has no item at fault, and no warnings', async (t) => {
  for (const input of [7, Array(1_000_001).fill('')]) {
    const { errors, warnings } = parseRanges(input)
    t.strictSame([errors[0].item, warnings], ['', []])
  }
  t.strictSame(parseRanges(Array(1_000_000).fill('')).ranges, [], 'one line fewer is read')
})

t.test('advice joins the sentence of its error', async (t) => {
  t.match(parseRanges('8.8.8.0/0.0.0.255').errors[0].message, /; (?!undefined)[a-z]/)
})
