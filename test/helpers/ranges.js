const assert = require('node:assert/strict')
const { Address } = require('../../dist/lib/core/address/address')
const { parseAddress } = require('../../dist/lib/core/address/parse')
const { formatAddress } = require('../../dist/lib/core/address/format')
const { rangeSetOf } = require('../../dist/lib/core/address/parse-range')
const { addressOfValue, spansOf } = require('../../dist/lib/core/address/spans')
const { ListError } = require('../../dist/lib/core/lists/formats/entries')
const { readList } = require('../../dist/lib/core/lists/formats/range-file')

// Any other error is the reader's own accident.
const refusedInWords = (error) => assert.ok(error instanceof ListError, error.stack)

const parseRangeFile = async (content, reading) =>
  (await readList(Buffer.from(content), reading)).ranges

/** A set's intervals as text, for comparing whole sets. Neighbours are joined. */
function intervalsOf(set) {
  return [4, 6].flatMap((family) => {
    const joined = []
    for (const [first, last] of spansOf(Array.isArray(set) ? rangeSetOf(set) : set, family)) {
      if (joined.at(-1)?.[1] === first - 1n) joined.at(-1)[1] = last
      else joined.push([first, last])
    }
    return joined.map((span) =>
      span.map((value) => formatAddress(addressOfValue(value, family))).join('-'),
    )
  })
}

/** Asserts how a list is read. `expected` is the ranges, or the error. */
async function check(
  t,
  content,
  expected,
  reading,
  name = JSON.stringify([String(content).slice(0, 70), reading]),
) {
  if (expected instanceof RegExp) {
    await t.rejects(parseRangeFile(content, reading), { message: expected }, name)
  } else {
    t.strictSame(
      await parseRangeFile(content, reading).then(intervalsOf, String),
      intervalsOf(expected),
      name,
    )
  }
}

const checkAll = (rows) => async (t) => {
  for (const row of rows) await check(t, ...row)
}

function holds(set, ip) {
  const address = new Address()
  return parseAddress(ip, address) && set.has(address)
}

module.exports = { check, checkAll, holds, intervalsOf, parseRangeFile, refusedInWords }
