// Known addresses, written into random surroundings: a load fails, or accounts for every one.
const assert = require('node:assert/strict')
const fc = require('fast-check')
const { intervalsOf, parseRangeFile, refusedInWords } = require('../helpers/ranges')
const { check, checkOnce } = require('./check')

// Each "@" becomes a range that must be taken, and each "%" one that stands in a comment. No
// surroundings have a title, such as "note" or "version", that lets a reader pass over a column.
function write(template, kinds) {
  const known = []
  let count = 0
  const text = template.replace(/[@%]/g, (mark) => {
    const third = 2 * ++count
    const range = [
      `198.18.${third}.7`,
      `198.18.${third}.0/24`,
      `198.18.${third}.3-198.18.${third}.9`,
      `2001:db8:${third}::7`,
      `2001:db8:${third}::/48`,
    ][kinds[count % kinds.length]]
    if (mark === '@') known.push(range)
    return range
  })
  return { text, known }
}

const WORDS = [
  'Bonn',
  'ip',
  'network',
  'add',
  'ALL:',
  'key:',
  'KEY=',
  'key = [',
  ']',
  '{',
  '}',
  '-',
  'deny',
  'x1',
  '7',
  '"',
  '',
]
const word = fc.constantFrom(...WORDS)
const range = fc.constantFrom(
  '@',
  '@',
  '"@"',
  "'@'",
  '@,@',
  '@ @',
  'KEY=@',
  'ALL: @',
  '[@]',
  '(@)',
  'ip:@',
  'to @',
)
const lineEnd = fc.constantFrom('\n', '\n', '\r\n', '\n\n', '\n# was %\n')

// Rows of one width under perhaps a header, so that many of them are tables.
const rows = fc
  .record({
    separator: fc.constantFrom(',', ', ', '\t', '|', ' ', ' ; x;'),
    header: fc.option(fc.array(word, { minLength: 1, maxLength: 3 })),
    row: fc.array(fc.oneof(word, range), { minLength: 1, maxLength: 4 }),
    odd: fc.array(fc.tuple(fc.nat(3), fc.nat(3), fc.oneof(word, range)), { maxLength: 2 }),
    height: fc.integer({ min: 1, max: 4 }),
    lineEnd,
  })
  .map(({ separator, header, row, odd, height, lineEnd }) => {
    const body = Array.from({ length: height }, () => [...row])
    for (const [line, column, cell] of odd) body[line % height][column % (row.length + 1)] = cell
    // After a semicolon, an address among words is in a comment, so those cells are left bare.
    const bare = (cell) => (separator.includes(';') && cell.includes('@') ? '@' : cell)
    return [...(header ? [header] : []), ...body]
      .map((cells) => cells.map(bare).join(separator))
      .join(lineEnd)
  })
  // A quote that is left open makes the next lines part of a cell, comments too.
  .filter((text) => !(text.includes('%') && text.replaceAll('"@"', '').includes('"')))
  .filter((text) => !/^\s*;/m.test(text))

const key = fc.constantFrom('ip', 'net', 'ipv4Prefix', 'ipv6Prefix', 'data', 'site')
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom('"@"', '"@"', '"@"', '"@, @"', '"to @"', '"Bonn"', '7', 'null'),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => `[${items}]`),
    fc
      .array(fc.tuple(key, tie('value')), { maxLength: 3 })
      .map((pairs) => `{${pairs.map(([name, inner]) => `"${name}":${inner}`)}}`),
  ),
}))
const json = fc
  .array(value, { minLength: 1, maxLength: 2 })
  .map((values) => values.join(' // was %\n'))

const kinds = fc.array(fc.nat(4), { minLength: 1, maxLength: 4 })
const reading = fc.constantFrom({}, {}, { format: 'list' }, { format: 'scan' })

for (const [name, templates, readings] of [
  ['text', rows, reading],
  ['JSON', json.filter((text) => /^[[{]/.test(text)), reading],
  [
    'JSON beneath a key',
    value.map((inner) => `{"other":1,"ours":${inner}}`),
    fc.constant({ column: 'ours' }),
  ],
]) {
  const outcomes = { loaded: 0, failed: 0 }
  check(
    `${name}: a load fails, or takes just the known ranges`,
    3000,
    [templates, kinds, readings],
    async (template, kinds, reading) => {
      const { text, known } = write(template, kinds)
      const set = await parseRangeFile(text, reading).catch(refusedInWords)
      outcomes[set === undefined ? 'failed' : 'loaded']++
      if (set !== undefined) assert.deepEqual(intervalsOf(set), intervalsOf(known), text)
    },
  )
  checkOnce(`${name}: both outcomes are common`, () => {
    assert.ok(outcomes.loaded > 300 && outcomes.failed > 300, JSON.stringify(outcomes))
  })
}
