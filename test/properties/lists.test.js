const assert = require('node:assert/strict')
const fc = require('fast-check')
const { textOf: piecesOf } = require('../../dist/lib/core/lists/formats/decode-text')
const { readJsonValues } = require('../../dist/lib/core/lists/formats/json-stream')
const { holds, intervalsOf, parseRangeFile, refusedInWords } = require('../helpers/ranges')
const { address, mutated, textOf } = require('./arbitraries')
const { check } = require('./check')
const { addressOf } = require('./naive')

const bytes = fc.uint8Array({ maxLength: 60, size: 'max' }).map((array) => Buffer.from(array))
// Not in 240.0.0.0/4, where an address that follows another may be its netmask.
const source = fc
  .oneof(fc.ipV4(), address.map(addressOf))
  .filter((ip) => ip !== null && !/^2[45]\d\./.test(ip))
const fileText = textOf([
  '192.0.2.1',
  '192.0.2.9',
  '2001:db8::',
  '/24',
  '/129',
  'ip',
  'start',
  'allow ',
  'all',
  '255.0.0.0',
  '24',
  '"a":',
  '//',
  '.*',
  '\r\n',
  '\ufeff',
  ...'\n\n\r  ,;#-–"[]{}|\t\\<\0é',
])
const encoded = fc
  .tuple(fileText, fc.constantFrom('utf8', 'utf16le', 'latin1'))
  .map(([text, encoding]) => Buffer.from(text, encoding))

check(
  'a range file loads, or is refused in words',
  10_000,
  [
    fc.oneof(
      encoded,
      bytes,
      fc.json().map((json) => Buffer.from(json)),
    ),
  ],
  (file) => parseRangeFile(file).then((set) => assert.equal(set.isEmpty, false), refusedInWords),
)

const lineEnd = fc.constantFrom(
  '\n',
  '\r\n',
  '\r',
  ', ',
  ' # für 192.0.2.1\n',
  ' ; SBL1\r\n',
  '\n\n\t',
)

check(
  'a range file loses no entry',
  1000,
  [
    fc.array(fc.tuple(source, lineEnd), { minLength: 1 }),
    fc.constantFrom('utf8', 'utf16le', 'latin1'),
  ],
  async (entries, encoding) => {
    const set = await parseRangeFile(Buffer.from(entries.flat().join(''), encoding))
    assert.deepEqual(
      entries.filter(([ip]) => !holds(set, ip)),
      [],
    )
  },
)

// Long padding moves the ends of the reader's pieces to every place in the text.
const padding = fc.oneof(fc.constant(0), fc.integer({ min: 15_000, max: 16_400 }))
const ranges = fc.array(
  fc.tuple(source, fc.boolean()).map(([ip, block]) => (block ? `${ip}/24` : ip)),
  { minLength: 1, maxLength: 40 },
)
const note = textOf(['Paris', 'ü', ...'"",;|\t\n #'])

const table = fc.record({
  separator: fc.constantFrom(...',;\t|'),
  before: fc.nat(2),
  titled: fc.boolean(),
  heading: fc.boolean(),
  end: fc.constantFrom('\n', '\r\n', '\r'),
  note,
  padding,
})

check(
  'a table gives its one column of ranges, however it is laid out',
  500,
  [ranges, table],
  async (items, { separator, before, titled, heading, end, note, padding }) => {
    const row = (cell, other) => [...Array(before).fill(other), cell, other].join(separator)
    const rows = items.flatMap((item, index) =>
      index % 3 === 2
        ? [row('', ''), row(`"${item}"`, 'x')]
        : row(item, `"x${note.replaceAll('"', '""')}"`),
    )
    const text = [
      `#${'x'.repeat(padding)}`,
      ...(heading && titled ? ['Our networks', ''] : []),
      ...(titled ? [row('Network', 'Site')] : []),
      ...rows,
    ].join(end)
    assert.deepEqual(
      intervalsOf(await parseRangeFile(text)),
      intervalsOf(items),
      JSON.stringify(text.slice(padding)),
    )
  },
)

const STYLES = [
  (items) => items.join(' , '),
  (items) => JSON.stringify(items, null, 1),
  (items) => `[ // ours\n${items.map((item) => `/* a */ "${item}",`).join('\r\n')}]`,
  (items) => items.map((cidr) => JSON.stringify({ cidr, id: 1 })).join('\n'),
  (items) =>
    JSON.stringify({
      prefixes: items.map((item) => ({ [item.includes(':') ? 'ipv6Prefix' : 'ipv4Prefix']: item })),
    }),
  (items) => `${items.map((item) => `allow ${item};`).join('\n')}\ndeny all;`,
  (items) => `<RequireAll>\nRequire all granted\nRequire not ip ${items.join(' ')}\n</RequireAll>`,
]

check(
  'the other formats lose no entry, and add none',
  500,
  [ranges, fc.constantFrom(...STYLES), padding],
  async (items, style, padding) => {
    assert.deepEqual(
      intervalsOf(await parseRangeFile(' '.repeat(padding) + style(items))),
      intervalsOf(items),
    )
  },
)

const json = fc.json().map((text) => `{"a":${text}}`)

check(
  'the JSON reader agrees with JSON.parse',
  3000,
  [fc.oneof(json, mutated(json, [...'"\\[]{}:,1e-. '])), fc.integer({ min: 16_340, max: 16_384 })],
  async (text, padding) => {
    fc.pre(!/[^ -~]|__proto__/.test(text))
    const values = []
    const read = await readJsonValues(piecesOf(Buffer.from(' '.repeat(padding) + text)), (value) =>
      values.push(value),
    ).then(() => true, refusedInWords)
    const expected = await (async () => JSON.parse(text))().catch(() => undefined)
    if (expected?.a !== undefined) assert.deepEqual([read, values], [true, [expected]])
    // It takes more than JSON.parse in only these ways: trailing commas, comments, and several values.
    else if (read && expected === undefined && values.length === 1) {
      assert.match(text, /,\s*[\]}]|\/[/*]|#|^\s*\[|\]\s*$/)
    }
  },
)

check(
  'a list that is long enough for the radix sort holds just its entries',
  5,
  [
    fc.noShrink(
      fc.array(fc.oneof(fc.ipV4(), fc.ipV6().map(addressOf)).filter(Boolean), {
        minLength: 3000,
        maxLength: 3000,
      }),
    ),
  ],
  async (ips) => {
    const listed = new Set(ips.slice(100))
    const set = await parseRangeFile([...listed].join('\n'))
    assert.deepEqual(
      ips.filter((ip) => holds(set, ip) !== listed.has(ip)),
      [],
    )
  },
)
