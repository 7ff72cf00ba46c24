const t = require('tap')
const { MAX_ENTRIES } = require('../../../dist/lib/core/lists/formats/entries')
const { RangeSetBuilder } = require('../../../dist/lib/core/address/range-set-builder')
const { holds, parseRangeFile } = require('../../helpers/ranges')

const LINES = [
  '# Liste für das Büro',
  '',
  '192.0.2.0/24 ; SBL123',
  '  198.51.100.1 - 198.51.100.9\t# on loan',
  '2001:db8::/32',
]
const TEXT = LINES.join('\n')
const RANGES = ['192.0.2.0/24', '198.51.100.1-198.51.100.9', '2001:db8::/32']
const utf16 = (text) => Buffer.from(text, 'utf16le')

t.test('a list reads the same however it was saved', async (t) => {
  for (const [name, content] of Object.entries({
    'UTF-8': TEXT,
    'UTF-8 with a BOM': `\ufeff${TEXT}\n`,
    'UTF-16LE': utf16(`\ufeff${LINES.join('\r\n')}`),
    'UTF-16BE': utf16(`\ufeff${TEXT}`).swap16(),
    'UTF-16LE without a BOM': utf16(TEXT),
    'UTF-16BE without a BOM': utf16(TEXT).swap16(),
    'Windows-1252': Buffer.from(TEXT, 'latin1'),
    'a legacy byte just before the line end': Buffer.from(
      `# caf\xe9\n${RANGES.join('\n')}`,
      'latin1',
    ),
    'Windows-1252 en dash and no-break space': Buffer.from(
      '192.0.2.0/24\xa0\n198.51.100.1 \x96 198.51.100.9\n2001:db8::/32',
      'latin1',
    ),
    'UTF-8 with a BOM, then a legacy comment': Buffer.from(`\xef\xbb\xbf${TEXT}`, 'latin1'),
    'comments that mention addresses': `;192.0.3.0\n${RANGES[0]} ; 192.0.3.0 has moved\n${RANGES[1]} ; 12:30:00\n${RANGES[2]} # 192.0.3.0`,
    CR: LINES.join('\r'),
    'joined files': RANGES.map((range) => `\ufeff${range}\n`).join(''),
    'one line': RANGES.join(', '),
    'quoted, from a spreadsheet': RANGES.map((range) => `"${range}",`).join('\r\n'),
    'an en dash': TEXT.replace(' - ', ' – '),
    'a dash with a space on one side': TEXT.replace(' - ', '- '),
    JSON: JSON.stringify(RANGES, null, 2),
    'JSON in UTF-16': utf16(`\ufeff${JSON.stringify(RANGES)}`),
    'JSON with escaped slashes': JSON.stringify(RANGES).replaceAll('/', '\\/'),
  })) {
    const set = await parseRangeFile(Buffer.from(content))
    const probes = [
      '192.0.2.255',
      '198.51.100.1',
      '198.51.100.9',
      '2001:db8::1',
      '192.0.3.0',
      '198.51.100.0',
      '198.51.100.10',
    ]
    t.strictSame(
      probes.map((ip) => holds(set, ip)),
      [true, true, true, true, false, false, false],
      name,
    )
  }
})

t.test('a mistake is refused, with its line', async (t) => {
  for (const [content, message] of [
    ['192.0.2.1\r\n\r\n# c\r\n192.0.2.300\r\n', /^line 4: "192.0.2.300" is not a valid range/],
    [utf16('\ufeff192.0.2.1\nany\n'), /^line 2: "any"/],
    ['192.0.2.1 office', /^line 1: "office"/],
    ['192.0.2.1 -\n192.0.2.9', /^line 1: /],
    ['- 192.0.2.1\n- 192.0.2.9', /^line 1: /],
    ['192.0.2.1;192.0.2.2', /^line 1: ";" starts a comment/],
    ['192.0.2.1\n192.0.2.2; 192.0.2.3', /^line 2: ";" starts a comment/],
    ['"192.0.2.1" ; "2001:db8::/32"', /^line 1: ";" starts a comment/],
    ['192.0.2.1-192.0.2.5-192.0.2.9', /^line 1: "-"/],
    [`192.0.2.1\n${'1'.repeat(5000)}`, /^line 2: "1{80}…" .* too long/],
    ['[\n"192.0.2.1",\n"192.0.2.1/40"\n]', /^line 3: /],
    ['[\n"192.0.2.1"\n"192.0.2.2"]', /^line 3: .*not valid JSON/],
    ['["192.0.2.1", 5]', /item 2 .* not a string/],
    ['{"ranges": []}', /must be an array/],
    ['\n<!DOCTYPE html>', /HTML/],
    ['', /empty/],
    ['# nothing\n', /empty/],
    ['[]', /empty/],
  ]) {
    await t.rejects(parseRangeFile(Buffer.from(content)), { message }, String(message))
  }
})

t.test('a million lines load, and other work runs after every few thousand', async (t) => {
  const ipOf = (index) => `${11 + (index >> 14)}.${(index >> 6) & 255}.${index & 63}.7`
  const bytes = Buffer.from(
    Array.from({ length: 1_000_000 }, (_, index) => `${ipOf(index)}/32 ; entry`).join('\n'),
  )
  const { addBlock } = RangeSetBuilder.prototype
  t.teardown(() => Object.assign(RangeSetBuilder.prototype, { addBlock }))
  let added = 0
  RangeSetBuilder.prototype.addBlock = function (...values) {
    added++
    addBlock.apply(this, values)
  }
  const addedByTurn = [0]
  let turn = setImmediate(function note() {
    addedByTurn.push(added)
    turn = setImmediate(note)
  })
  const set = await parseRangeFile(bytes)
  clearImmediate(turn)
  t.equal(added, 1_000_000)
  t.ok(
    addedByTurn.every((count, index) => index === 0 || count - addedByTurn[index - 1] <= 2000),
    'at most 2,000 entries are parsed in a turn',
  )
  t.ok(
    addedByTurn.filter((count) => count === added).length >= 1000,
    'the ten passes of sorting and merging take a turn for each 10,000 entries',
  )
  t.strictSame(
    [ipOf(0), ipOf(543_210), ipOf(999_999), ipOf(1_000_000), '11.0.0.8'].map((ip) =>
      holds(set, ip),
    ),
    [true, true, true, false, false],
  )
})

t.test('the limit', async (t) => {
  await t.rejects(parseRangeFile(Buffer.from('1.1.1.1\n'.repeat(MAX_ENTRIES + 1))), {
    message: /more than 2,000,000 entries/,
  })
})
