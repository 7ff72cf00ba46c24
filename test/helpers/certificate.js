const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const selfsigned = require('selfsigned')
const { tempDir } = require('./network')

/** A throw-away certificate for 127.0.0.1 or another name, in memory and in files. */
async function certificate(t, altName = { type: 7, ip: '127.0.0.1' }) {
  const { cert, private: key } = await selfsigned.generate(
    [{ name: 'commonName', value: 'test' }],
    {
      keyType: 'ec',
      algorithm: 'sha256',
      extensions: [{ name: 'subjectAltName', altNames: [altName] }],
    },
  )
  const directory = tempDir(t)
  const certFile = join(directory, 'cert.pem')
  const keyFile = join(directory, 'key.pem')
  writeFileSync(certFile, cert)
  writeFileSync(keyFile, key)
  return { cert, key, certFile, keyFile }
}

module.exports = { certificate }
