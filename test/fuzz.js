// The property tests with a new seed and many more cases. Set FUZZ_SEED to repeat a run.
const { spawnSync } = require('node:child_process')
const { randomInt } = require('node:crypto')
const { readdirSync } = require('node:fs')
const { join } = require('node:path')

const { FUZZ_SEED = randomInt(2 ** 31), FUZZ_SCALE = 30 } = process.env
const directory = join(__dirname, 'properties')

console.log(`FUZZ_SEED=${FUZZ_SEED} FUZZ_SCALE=${FUZZ_SCALE}`)
for (const file of readdirSync(directory).filter((name) => name.endsWith('.test.js'))) {
  const env = { ...process.env, FUZZ_SEED, FUZZ_SCALE, TAP_TIMEOUT: 0 }
  if (
    spawnSync(process.execPath, [join(directory, file)], { env, stdio: 'inherit' }).status !== 0
  ) {
    process.exitCode = 1
  }
}
