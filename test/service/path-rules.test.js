// Which entries of `paths` a path must pass. paths.test.js sends such paths through the gateway.
const t = require('tap')
const { describeMatch, Paths } = require('../../service/dist/access/paths')

const pathsOf = (...prefixes) =>
  new Paths(
    prefixes.map((prefix) => ({ prefix, policy: 'staff' })),
    () => true,
  )
const prefixesFor = (paths, path) => paths.rulesFor(path).map(({ prefix }) => prefix)

function checkPrefixes(t, paths, expected) {
  for (const [path, prefixes] of Object.entries(expected)) {
    t.strictSame(prefixesFor(paths, path), prefixes, path)
  }
}

t.test('the longest exact prefix ends the search, in whatever order they stand', async (t) => {
  for (const paths of [pathsOf('/', '/a/', '/a/b/c'), pathsOf('/a/b/c', '/', '/a/')]) {
    checkPrefixes(t, paths, {
      '/': ['/'],
      '/x/a': ['/'],
      '/a': ['/a/'],
      '/a/b': ['/a/'],
      '/a/b/c': ['/a/b/c'],
      '/a/b/c/d': ['/a/b/c'],
    })
  }
})

t.test('a prefix that matches only loosely adds its policy, and lifts none', async (t) => {
  checkPrefixes(t, pathsOf('/', '/open/', '/open/door'), {
    '/opener': ['/open/', '/'],
    '/Open': ['/open/', '/'],
    '/open/doors': ['/open/door', '/open/'],
    '/open. ./door': ['/open/door', '/open/', '/'],
    '/open./door./x': ['/open/door', '/open/', '/'],
    '/o.pen/door': ['/'],
  })
})

t.test('spaces before a name hide no prefix, and other spaces draw in none', async (t) => {
  checkPrefixes(t, pathsOf('/admin', '/open/keys'), {
    '/%20admin': ['/admin'],
    '/%20%C2%A0admin/users': ['/admin'],
    '/open/%20keys': ['/open/keys'],
    '/%20ad;x': ['/admin'],
    '/%20shop': [],
    '/ad%20min': [],
    '/open/my%20keys': [],
  })
})

t.test('letter case, Unicode form and invisible characters hide no prefix', async (t) => {
  for (const [prefix, spellings] of Object.entries({
    '/admin': ['/ADMIN', '/%61dmin', '/%EF%BD%81dmin', '/adm%C4%B0n', '/ad%E2%80%8Dmin'],
    '/café': ['/caf%C3%A9', '/CAFE%CC%81', '/caf\xc3\xa9'],
    '/strasse': ['/stra%E1%BA%9Ee'],
    '/aς': ['/a%CF%83x'],
  })) {
    for (const path of spellings) {
      t.strictSame(prefixesFor(pathsOf(prefix, '/x'), path), [prefix], path)
    }
  }
})

t.test('a path that could climb gets every prefix, and its oddity has a name', async (t) => {
  const paths = pathsOf('/open', '/admin')
  for (const [oddity, ends] of Object.entries({
    'a segment of only dots and spaces': [
      ...['/.', '/..', '/./x', '/../x', '/..%20/x', '/%20', '/%EF%BC%8E%EF%BC%8E/x', '/%2e%2E'],
      ...['/..;/x', '/x;..', '/x\\..\\y', '/x#..#', '/x%2f..%5cy', '/x%3f..%3f', '/.%E2%80%8D./x'],
      ...['/%252e', '/%2525252e', '/%EF%BC%852e', '/%252%2565', '/..%EF%BC%9F', '/50%25/%252e'],
    ],
    'a control character': ['/x%00', '/x%0A', '/x%7f', '/x%c2%85', '/x%2500', '/x\ty'],
    'a malformed escape': [
      '/x%',
      '/%zz',
      '/%c0%af',
      '/\xff',
      '/%u002e',
      '/%25u002e',
      '/%25c0%25ae',
    ],
    'an escape that is encoded many times over': ['/%2525252541'],
  })) {
    for (const end of ends) {
      t.strictSame(
        paths.rulesFor(`/open${end}`),
        ['/open', '/admin'].map((prefix) => ({ prefix, policy: 'staff', pathRule: 3, oddity })),
        end,
      )
    }
  }
  t.match(paths.rulesFor('open/'), [
    { pathRule: 3, oddity: 'no "/" at the start' },
    { pathRule: 3 },
  ])
})

t.test('any other oddity adds no prefix that is far from the plain beginning', async (t) => {
  const escapes = ['2f', '5C', '2e', '3b', '25', '3f', '23', '2520', '25252541', 'EF%BC%852e']
  const ends = ['//x', '/x;y', '/x#y', '/x\\y', '/50%25off', '/x;a.', '/x;.a']
  for (const end of [...ends, ...escapes.map((hex) => `/x%${hex}`)]) {
    t.strictSame(prefixesFor(pathsOf('/', '/open', '/admin'), `/open${end}`), ['/open'], end)
  }
})

t.test('an odd path gets each prefix that its plain beginning could go on to', async (t) => {
  checkPrefixes(t, pathsOf('/', '/hooks', '/hooks/keys', '/adm', '/vi%E1%BB%87t'), {
    '//x': ['/hooks/keys', '/vi%E1%BB%87t', '/hooks', '/adm', '/'],
    '/hooks;a': ['/hooks/keys', '/hooks', '/'],
    '/hooks.%20;a': ['/hooks/keys', '/hooks', '/'],
    '/hooks%2Fa': ['/hooks/keys', '/hooks', '/'],
    '/hooks//a': ['/hooks/keys', '/hooks'],
    '/hooks./;a': ['/hooks/keys', '/hooks', '/'],
    '/hooks/%E2%80%8D/a': ['/hooks/keys', '/hooks'],
    '/hooks/KE%2579s': ['/hooks/keys', '/hooks'],
    '/hooks/a%2Fb': ['/hooks'],
    '/hooks/k.a;b': ['/hooks'],
    '/A%EF%BC%8564m': ['/adm', '/'],
    '/a;x%2Fb': ['/adm', '/'],
    '/a%2Fb;x': ['/adm', '/'],
    '/vi%C3%AA%25CC%25A3t': ['/vi%E1%BB%87t', '/'],
    '/a': ['/'],
  })
})

t.test('a match names its rule, and the first oddity unless the prefix is exact', async (t) => {
  const paths = pathsOf('/', '/admin')
  for (const [path, pathRule, oddity] of [
    ['/Admin', 2, undefined],
    ['/admin;a%2F', 2, '";"'],
    ['/ad%2fmin;a', 4, '"%2f"'],
    ['//admin', 4, '"//"'],
    ['/\\admin', 4, '"\\"'],
  ]) {
    t.strictSame(
      paths.rulesFor(path),
      [
        { prefix: '/admin', policy: 'staff', pathRule, oddity },
        { prefix: '/', policy: 'staff', pathRule: 1, oddity: undefined },
      ],
      path,
    )
  }
})

t.test('a prefix matches as a browser sends it, in any case of the digits', async (t) => {
  for (const prefix of ['/über', '/%C3%BCber', '/%c3%bcber']) {
    checkPrefixes(t, pathsOf('/', prefix), {
      '/%C3%BCber/uns': [prefix],
      '/%c3%Bcber': [prefix],
      '/%C3%BCBER': [prefix, '/'],
      // A back end may read bytes that are not escaped as other letters.
      '/\xc3\xbcber': [prefix, '/'],
    })
  }
})

t.test('dots and spaces within a name leave a path plain', async (t) => {
  for (const end of ['/a%20b', '/..a', '/a..', '/a.b/.c', '/a/']) {
    t.strictSame(prefixesFor(pathsOf('/open', '/admin'), `/open${end}`), ['/open'], end)
  }
})

t.test('a prefix that could guard nothing, or two things, is refused', async (t) => {
  for (const prefix of ['admin', '/a/../b', '/a/*', '/a/:id', '/{a}', '/a?b', '/a b']) {
    t.throws(() => pathsOf(prefix), { prefix })
  }
  for (const prefix of ['/a/', '/A']) t.throws(() => pathsOf('/b', '/a', prefix), { prefix })
  t.throws(() => new Paths([{ prefix: '/a', policy: 'nobody' }], () => false), { prefix: '/a' })
})

t.test('a pile of accents, which is slow to normalize, is not read', async (t) => {
  const paths = pathsOf('/open', '/admin')
  const pathWith = (text) => `/open/a${encodeURIComponent(text)}`
  for (const pile of [
    '\u0301\u0323'.repeat(16),
    '\u0301\uff9e'.repeat(16),
    encodeURIComponent('\u0301\u0323'.repeat(16)),
    `${'\u0301\u200d\u0323'.repeat(16)}%41`,
  ]) {
    const match = { pathRule: 3, oddity: 'more than 30 accents in a row' }
    t.match(paths.rulesFor(pathWith(pile)), [match, match])
  }
  for (const text of [
    '\u0301'.repeat(30),
    'việt'.normalize('NFD').repeat(40),
    'हिन्दी'.repeat(40),
  ]) {
    t.strictSame(prefixesFor(paths, pathWith(text)), ['/open'])
  }
})

t.test('without entries, no path has a rule', async (t) => {
  t.strictSame(pathsOf().rulesFor('/../x'), [])
})

t.test('another escape, or a dot far from the oddity, is told from the prefix', async (t) => {
  checkPrefixes(t, pathsOf('/', '/%C3%BCber', '/v1.2/keys'), {
    '/%C3%A4ber': ['/'],
    '/v1.2/k;a': ['/v1.2/keys', '/'],
    '/x/100%25uber': ['/'],
  })
})

t.test('each rule but the first is put in words of its own', async (t) => {
  const [exact, ...others] = ['/admin', '/Admin', '/x/..', '//x'].map((path) =>
    describeMatch(pathsOf('/admin').rulesFor(path)[0]),
  )
  t.equal(exact, undefined)
  t.match(others, [/^By rule 2/, /^By rule 3/, /^By rule 4/])
})
