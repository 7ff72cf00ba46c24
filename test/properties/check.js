const fc = require('fast-check')

// `npm run fuzz` sets both. Without them, every run tries the same cases.
const SEED = Number(process.env.FUZZ_SEED ?? 20261217)
const SCALE = Number(process.env.FUZZ_SCALE ?? 1)

/** One tap assertion for a property. A failure shows the seed and the smallest counterexample. */
function check(t, name, runs, arbitraries, predicate) {
  const property = fc.asyncProperty(...arbitraries, async (...values) => predicate(...values))
  const options = { seed: SEED, numRuns: runs * SCALE, includeErrorInReport: true }
  t.test(name, { timeout: 0 }, (t) =>
    t.resolves(fc.assert(property, options), `${options.numRuns} cases`),
  )
}

module.exports = { check }
