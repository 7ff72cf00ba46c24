// What a tenant types, against the numbers from which the text was made.
const assert = require('node:assert/strict')
const fc = require('fast-check')
const { openRanges, parseRanges } = require('fastify-client-ip')
const ipaddr = require('ipaddr.js')
const { check } = require('./check')

const BITS = { 4: 32n, 6: 128n }
const opened = openRanges({ logger: { info() {}, warn() {} } })

function textOf(family, value) {
  const hex = value.toString(16).padStart(Number(BITS[family]) / 4, '0')
  return ipaddr.fromByteArray([...Buffer.from(hex, 'hex')]).toString()
}

// The IPv6 values stay clear of the blocks that stand for IPv4.
const VALUES = {
  4: fc.bigInt(2n ** 24n, 2n ** 32n - 2n),
  6: fc.bigInt(0x2400n << 112n, 0x3fffn << 112n),
}
const gap = fc.constantFrom('', '', ' ', '\t', '\u00a0', ' \u200b ')

function rangeIn(family) {
  const value = fc.noBias(VALUES[family])
  const block = (length, spell) =>
    fc.tuple(value, length, gap, gap).map(([any, length, before, after]) => {
      const hosts = (1n << (BITS[family] - BigInt(length))) - 1n
      const first = any & ~hosts
      const text = spell(textOf(family, first), length, `${before}/${after}`)
      return { family, first, last: first | hosts, text }
    })
  const forms = [
    block(fc.constant(Number(BITS[family])), (address) => address.toUpperCase()),
    block(
      fc.integer({ min: 8, max: Number(BITS[family]) }),
      (address, length, slash) => address + slash + length,
    ),
    fc
      .tuple(value, value, gap, fc.constantFrom('-', '\u2013'), gap)
      .map(([one, other, ...dash]) => {
        const [first, last] = one < other ? [one, other] : [other, one]
        return {
          family,
          first,
          last,
          text: textOf(family, first) + dash.join('') + textOf(family, last),
        }
      }),
  ]
  if (family === 6) return fc.oneof(...forms)
  const maskOf = (length) => ipaddr.IPv4.subnetMaskFromPrefixLength(length)
  return fc.oneof(
    ...forms,
    block(fc.integer({ min: 8, max: 32 }), (address, length) => `${address} ${maskOf(length)}`),
    block(fc.constantFrom(8, 16, 24), (address, length) =>
      address
        .split('.')
        .map((octet, at) => (at * 8 < length ? octet : '*'))
        .join('.'),
    ),
  )
}

const range = fc.oneof(rangeIn(4), rangeIn(6))
const separator = fc.constantFrom('\n', '\r\n', ', ', ';', ' ', ' # 9.9.9.9 - any\n', '\n\n\ufeff')
const mistake = fc.constantFrom(
  'any',
  'internal',
  'country:DE',
  '8.8.8.8:80',
  '8.8.8.8/8',
  '8.8.8',
  'fe80::1%1',
  'http://a/b',
)
const fullWidth = (text) =>
  text.replace(/[,-;]/g, (character) => String.fromCharCode(character.charCodeAt(0) + 0xfee0))
const dressing = fc.record({
  bullet: fc.constantFrom('', '', '- ', '\u2013\t', '* ', '•', '1. ', '12) '),
  quotes: fc.constantFrom(['', ''], ['', ''], ['"', '"'], ["'", "'"], ['“', '”']),
  isFullWidth: fc.boolean(),
})

/** Each item is a range or a mistake, the separator after it, and its dressing. */
function typed(items) {
  const dressed = items.map(([{ family, text }, after, { bullet, quotes, isFullWidth }], at) => {
    const isAlone = (at === 0 || items[at - 1][1].includes('\n')) && after.includes('\n')
    const hasTwoDashes = /[-\u2013]/.test(bullet) && /[-\u2013]/.test(text)
    const item = family === undefined ? text : quotes.join(text)
    const line = (isAlone && !hasTwoDashes ? bullet : '') + item + after
    return isFullWidth ? fullWidth(line) : line
  })
  return dressed.join('')
}

check(
  'the ranges match exactly what was typed, however many, and parse again to themselves',
  400,
  [fc.array(fc.tuple(range, separator, dressing), { minLength: 1, maxLength: 24, size: 'max' })],
  async (items) => {
    const ipRanges = await opened
    const { ranges, errors } = parseRanges(typed(items))
    assert.deepEqual(errors, [])
    assert.deepEqual(parseRanges(ranges).ranges, ranges)
    const compiled = ipRanges.compile({ allow: ranges })
    const meant = items.map(([each]) => each)
    for (const { family, first, last } of meant) {
      for (const value of [first - 1n, first, last, last + 1n]) {
        if (value >= 1n << BITS[family]) continue
        const isMeant = meant.some(
          (each) => each.family === family && each.first <= value && value <= each.last,
        )
        const address = textOf(family, value)
        assert.equal(ipRanges.check(address, { allow: ranges }).admitted, isMeant, address)
        assert.equal(compiled.check(address).admitted, isMeant, address)
      }
    }
  },
)

check(
  'no item is dropped without an error',
  400,
  [
    fc.array(
      fc.tuple(
        fc.oneof(
          range,
          mistake.map((text) => ({ text })),
        ),
        separator,
        dressing,
      ),
    ),
  ],
  (items) => {
    const mistakes = items.flatMap(([{ family, text }]) => (family === undefined ? text : []))
    const { ranges, errors } = parseRanges(typed(items))
    assert.deepEqual(
      errors.map(({ item }) => item),
      mistakes,
    )
    assert.equal(ranges === null, mistakes.length > 0)
  },
)

check(
  'a JSON array reads as its items do',
  200,
  [fc.array(range), fc.constantFrom(0, 2, '\t')],
  (all, indent) => {
    const texts = all.map(({ text }) => text.replaceAll('\t', ' '))
    const { ranges, errors } = parseRanges(JSON.stringify(texts, null, indent))
    assert.deepEqual(errors, [])
    assert.deepEqual(ranges, parseRanges(texts).ranges)
  },
)

check(
  'a range that a comment or a second dash hides gets a remark on its line',
  200,
  [fc.array(range), range],
  (before, { text }) => {
    const lines = before.map((each) => each.text)
    const isOnLastLine = ({ line }) => line === lines.length + 1
    assert.equal(
      parseRanges([...lines, `#1 Berlin ${text}`]).warnings.find(isOnLastLine).code,
      'in-comment',
    )
    assert.ok(parseRanges([...lines, `- ${text} - ${text}`]).errors.some(isOnLastLine))
  },
)

check(
  'two columns stay two addresses, with a warning if they rise',
  200,
  [fc.noBias(VALUES[6]), fc.noBias(VALUES[6])],
  (one, other) => {
    const columns = [one, other].map((value) => textOf(6, value))
    const { ranges, warnings } = parseRanges(columns.join('\t'))
    assert.deepEqual(ranges, parseRanges(columns).ranges)
    assert.equal(
      warnings.some(({ code }) => code === 'maybe-interval'),
      one < other,
    )
  },
)

const scrap = fc.oneof(
  fc.constantFrom(
    '8.8.8.8',
    '8.8.8.0',
    '255.255.255.0',
    '0.0.0.0',
    '::',
    '::ffff:',
    'fffe',
    '0',
    '24',
    '96',
  ),
  fc.constantFrom(...'-/*.:#,; \n%\u2013\u200b\t"[]•１．'),
  fc.string({ unit: 'binary', maxLength: 2 }),
)

check(
  'any input is answered, and its ranges parse again to themselves and compile',
  6000,
  [
    fc.oneof(
      { weight: 5, arbitrary: fc.array(scrap, { maxLength: 6 }).map((all) => all.join('')) },
      fc.anything(),
    ),
  ],
  async (input) => {
    const { ranges, errors } = parseRanges(input)
    assert.equal(ranges === null, errors.length > 0)
    if (ranges === null || ranges.length === 0) return
    assert.deepEqual(parseRanges(ranges).ranges, ranges)
    assert.deepEqual((await opened).compile({ allow: ranges }).describe().allow, ranges)
  },
)
