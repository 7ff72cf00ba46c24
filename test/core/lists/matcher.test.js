// Compiled ranges, with the lists that they name and the entries that come and go.
const t = require('tap')
const { rangeSetOf } = require('../../../dist/lib/core/address/parse-range')
const { readEntry } = require('../../../dist/lib/core/lists/editable/entry')
const { ExpiringSet } = require('../../../dist/lib/core/lists/editable/expiring-set')
const { EditableMatcher, Matcher } = require('../../../dist/lib/core/lists/matcher')
const { clientOf } = require('../../../dist/lib/core/rules/client')

const ALL = ['192.0.2.1', '192.0.2.3', '192.0.2.5', '2001:db8::1']
const [ONE, TWO, THREE, IPV6] = ALL

const listOf = (matcher, mayBeEmpty = false) => ({ matcher, mayBeEmpty })
const matcherOf = (ranges, ...lists) => new Matcher(rangeSetOf(ranges), lists)
const named = (...ranges) => listOf(matcherOf(ranges))
const heldBy = (matcher) => ALL.filter((ip) => matcher.has(clientOf(ip).verified))

function editable(ip, fixed) {
  const entries = new ExpiringSet()
  entries.put(readEntry(ip), null)
  return new EditableMatcher(entries, fixed)
}

t.test('it holds and counts its own ranges, those of every list, and entries', async (t) => {
  for (const [matcher, held] of [
    [matcherOf([ONE]), [ONE]],
    [matcherOf([ONE], named(TWO), named(THREE)), [ONE, TWO, THREE]],
    [editable(ONE), [ONE]],
    [editable(ONE, matcherOf([TWO], named(THREE))), [ONE, TWO, THREE]],
    [matcherOf([], listOf(editable(TWO))), [TWO]],
  ]) {
    t.strictSame(heldBy(matcher), held)
    t.equal(matcher.size, held.length)
  }
})

t.test('it is empty only if nothing in it matches, or may come to', async (t) => {
  t.ok(matcherOf([], named()).isEmpty)
  t.notOk(matcherOf([ONE]).isEmpty)
  t.notOk(matcherOf([], named(), named(ONE)).isEmpty)
  t.notOk(matcherOf([], listOf(matcherOf([]), true)).isEmpty)
  t.notOk(new Matcher(rangeSetOf([]), [], true).isEmpty)
})

t.test('two are the same only with the same ranges and the very same entries', async (t) => {
  const [a, b, c] = [ONE, ONE, ONE].map((ip) => listOf(editable(ip)))
  for (const [left, right, expected] of [
    [matcherOf([ONE, TWO]), matcherOf([TWO, ONE, ONE]), true],
    [matcherOf([ONE]), matcherOf([], named(ONE)), true],
    [matcherOf([], a, b), matcherOf([], b, a), true],
    [matcherOf([ONE]), matcherOf([TWO]), false],
    [matcherOf([ONE]), matcherOf([ONE, IPV6]), false],
    [matcherOf([ONE]), matcherOf([ONE], named(TWO)), false],
    [matcherOf([ONE], named(TWO)), matcherOf([ONE], named(THREE)), false],
    [matcherOf([], a), matcherOf([], a, b), false],
    [matcherOf([], a, b), matcherOf([], a, c), false],
  ]) {
    t.strictSame([left.hasSameRanges(right), right.hasSameRanges(left)], [expected, expected])
  }
})

t.test('it knows what it is made of, at any depth', async (t) => {
  const inner = named(ONE)
  const outer = listOf(matcherOf([], inner))
  const matcher = matcherOf([TWO], named(THREE), outer)
  t.strictSame(
    [inner, outer, named(ONE)].map((list) => matcher.uses(list)),
    [true, true, false],
  )
  t.ok(matcher.isMadeOf(matcher.literal))
  t.notOk(matcher.isMadeOf(rangeSetOf([TWO])))
})
