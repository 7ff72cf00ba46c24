// The punctuation that pasting brings, and the remarks that point at a line.
const { parseRanges } = require('fastify-client-ip')
const t = require('tap')

const A = '8.8.8.1'
const B = '8.8.8.9'
const placesOf = (remarks) => remarks.map(({ line, code, item }) => [line, code, item])

t.test('punctuation that cannot change the meaning is forgiven', async (t) => {
  for (const typed of [
    ...['""', "''", '``', '“”', '‘’', '„“', '«»'].map(
      ([open, close]) => `${open}${A}${close} ${open}${B}${close}`,
    ),
    ...[...'•◦▪‣●·・\uf0b7', '• ', '* ', '- ', '-  ', '\u2013\t', '1. ', '12)\t ', '１． '].map(
      (bullet) => `${bullet}${A}\n  ${bullet}${B} # a - b`,
    ),
    JSON.stringify([A, B]),
    JSON.stringify([A, B], null, 2),
    `[ '${A}', # old [VPN]\n'${B}' ]`,
    `["${A}"],["${B}"] [] [ ]`,
    `- "${A}"\n- ["${B}"]`,
    ...[...'，；、\u3000'].map((separator) => `８．８．８．１${separator}８．８．８．９`),
  ]) {
    t.strictSame(parseRanges(typed), { ranges: [A, B], errors: [], warnings: [] }, typed)
  }
  for (const [typed, range] of [
    [`• ${A} - ${B}`, `${A}-${B}`],
    [`"${A} － ${B}"`, `${A}-${B}`],
    ['"8.8.8.0 255.255.255.0"', '8.8.8.0/24'],
    ['"8.8.8.*"', '8.8.8.0/24'],
    ['"２００１：db8：：／４８"', '2001:db8::/48'],
    ['"::1"', '::1'],
    ['"2001:db8::"', '2001:db8::'],
  ]) {
    t.strictSame(parseRanges(typed).ranges, [range], typed)
  }
})

t.test('punctuation that could mean something stays an error', async (t) => {
  for (const typed of [
    ...[`- ${A} - ${B}`, `- ${A}-${B}`, `- ${A}, ${A}-${B}`, `- - ${A}`, `-${A}`, `- ,${A}`],
    ...['-', '*', '•', '1.', '• ,', '1. # none', `*${A}`, `1.${A}`, `1 ${A}`, `a. ${A}`],
    ...[`${A} • ${B}`, `${A} 2. ${B}`, `• • ${A}`, `• - ${A}`, `- • ${A}`],
    ...['""', '[""]', `"${A}`, `${A}"`, `"${A}'`, `"${A}""${B}"`, '8"8.8.8.1"', '"8.8.8.1"1'],
    ...[`"${A}-" "${B}"`, `"${A}" "-${B}"`, `"${A} # x", "${B}"`],
    ...[
      `["${A}"`,
      `"${A}"]`,
      `[["${A}"]]`,
      '[::1]',
      `[${A}]`,
      `${A}[]`,
      `[]${A}`,
      `["${A}"] - ["${B}"]`,
    ],
    ...[`＃ ${A}`, '8.8.8.①', '8.8.8.²', `• Berlin ${A}`],
  ]) {
    t.equal(parseRanges(typed).ranges, null, typed)
  }
})

t.test('each remark has its line, unless the whole input is at fault', async (t) => {
  const { errors, warnings } = parseRanges(['[\r\n"any", "7"\r]', '\n10.0.0.1; x # y'])
  t.strictSame(placesOf(errors), [
    [2, 'name', 'any'],
    [2, 'invalid', '7'],
    [5, 'name', 'x'],
  ])
  t.strictSame(placesOf(warnings), [[5, 'not-public', '10.0.0.1']])
  t.notOk('line' in parseRanges(7).errors[0])
})

t.test('a common slip gets plain advice', async (t) => {
  for (const [advice, items] of [
    ['as in 203.10.113.10-203.10.113.20.', ['203.10.113.10-20', '203.10.113.10 – 20']],
    ['with the lower one first', ['8.8.8.20-10', '8.8.8.20-256', '8.8.800.1-2']],
    ['not a port', ['443', '7', '8000-8080', '134744072']],
    ['Remove the dash', [`- ${A}-${B}`]],
  ]) {
    for (const item of items) {
      t.match(
        parseRanges(item).errors,
        { length: 1, 0: { code: 'invalid', message: advice } },
        item,
      )
    }
  }
  for (const item of ['8.8.8', '8.8.8.8.1-9', '8.8.8.1-9.9', `${A}-`]) {
    t.notMatch(
      parseRanges(item).errors[0].message,
      /both ends (in full|as whole)|not a port|Remove the dash/,
      item,
    )
  }
})

t.test('a line whose only address is in its comment draws a warning', async (t) => {
  for (const comment of [
    '#1 Berlin 203.10.113.17',
    `#${A}.`,
    `# Cafe:${A}`,
    '# 8.8.*.*',
    '# ８.８.８.０/24',
    '# Berlin:2001:DB8::/48',
    '# 2001:db8::ab: Berlin',
    '# 2001:db8:10:20:30:40:50:60',
  ]) {
    const { ranges, warnings } = parseRanges(`\n , ${comment} `)
    t.strictSame([ranges, placesOf(warnings)], [[], [[2, 'in-comment', comment.normalize('NFKC')]]])
    t.match(warnings[0].message, '# starts a comment')
  }
  for (const typed of [
    `${A} # was ${B}`,
    '# Berlin',
    '# 20.12.2026 10:30:00 :: v1.2',
    '# 8.8.8.256',
    '# 1203.0.113.7',
  ]) {
    t.strictSame(parseRanges(typed).warnings, [], typed)
  }
})

t.test('two rising addresses round a tab stay two, and draw a warning', async (t) => {
  for (const [typed, from, to] of [
    [`${A}\t${B}`, A, B],
    [`9.9.9.9,"${A}"\t"${B}",7.7.7.7`, A, B],
    [`9.9.9.9\t${A}\t${B}`, A, B],
    ['2001:db8::1\t2001:db8::9', '2001:db8::1', '2001:db8::9'],
  ]) {
    const { ranges, warnings } = parseRanges(typed)
    t.ok(ranges.includes(from) && ranges.includes(to))
    t.strictSame(placesOf(warnings), [[1, 'maybe-interval', `${from} ${to}`]])
    t.match(warnings[0].message, `${from}-${to}`)
  }
  for (const typed of [
    `${B}\t${A}`,
    `${A}\t${A}`,
    `${A} ${B}`,
    `${A},\t${B}`,
    `${A}\t\n${B}`,
    `${A}\t2001:db8::1`,
    '8.8.8.0\t255.255.255.0',
    `8.8.8.0 - ${A}\t${B}`,
    `${A}\t${B} - 8.8.8.20`,
    `8.8.7.0/24\t${A}`,
    `${A}\t8.8.9.0/24`,
  ]) {
    t.strictSame(parseRanges(typed).warnings, [], typed)
  }
})

t.test('a range of a whole family says that it admits everyone', async (t) => {
  for (const [typed, message] of [
    ['0.0.0.0/0', /everyone.*IPv4/],
    ['0.0.0.0-255.255.255.255', /everyone.*IPv4/],
    ['::/0', /everyone.*IPv6/],
    ['127.0.0.0-129.0.0.0', /far wider/],
  ]) {
    t.match(parseRanges(typed).warnings, { length: 1, 0: { code: 'very-wide', message } })
  }
})

t.test('a dash is a bullet only at the start of a line', async (t) => {
  t.strictSame(placesOf(parseRanges(`-${A} - ${B}`).errors), [[1, 'invalid', `-${A}-${B}`]])
  t.strictSame(placesOf(parseRanges(`-- ${A}`).errors), [[1, 'invalid', `--${A}`]])
})
