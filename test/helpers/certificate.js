const { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { tempDir } = require('./network')

// Loading the generator costs as much as a small test file, so the files share what it made.
// Each build empties this folder.
const CACHE = join(__dirname, '../../build/test-certificates')

const countByTest = new WeakMap()

async function generate(altName) {
  const { cert, private: key } = await require('selfsigned').generate(
    [{ name: 'commonName', value: 'test' }],
    {
      keyType: 'ec',
      algorithm: 'sha256',
      extensions: [{ name: 'subjectAltName', altNames: [altName] }],
    },
  )
  return { cert, key }
}

async function cachedOrGenerated(altName, number) {
  const file = join(CACHE, `${encodeURIComponent(altName.ip ?? altName.value)}-${number}.json`)
  if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8'))
  const pair = await generate(altName)
  // Test files run side by side, and none may read half a file.
  const draft = `${file}.${process.pid}`
  mkdirSync(CACHE, { recursive: true })
  writeFileSync(draft, JSON.stringify(pair))
  renameSync(draft, file)
  return pair
}

/**
 * A throw-away certificate for 127.0.0.1 or another name, in memory and in files.
 * Each call within one test gives a different one.
 */
async function certificate(t, altName = { type: 7, ip: '127.0.0.1' }) {
  const number = (countByTest.get(t) ?? 0) + 1
  countByTest.set(t, number)
  const { cert, key } = await cachedOrGenerated(altName, number)
  const directory = tempDir(t)
  const certFile = join(directory, 'cert.pem')
  const keyFile = join(directory, 'key.pem')
  writeFileSync(certFile, cert)
  writeFileSync(keyFile, key)
  return { cert, key, certFile, keyFile }
}

module.exports = { certificate }
