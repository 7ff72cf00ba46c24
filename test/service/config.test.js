const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { request, serve, tempDir } = require('../helpers/network')
const { runService } = require('../helpers/programs')
const { startService, startupFailure } = require('../helpers/service')

t.test('a bad value stops start-up, with one line that names the variable', async (t) => {
  const { certFile, keyFile } = await certificate(t)
  const other = await certificate(t)
  const busy = await serve(t, () => {})
  const plainFile = join(tempDir(t), 'file')
  writeFileSync(plainFile, 'keep')
  const proxied = { TRUSTED_PROXIES: 'loopback' }

  for (const [name, variables] of [
    ['PORT', { PORT: '80.5' }],
    ['PORT', { PORT: 65536 }],
    ['PORT', { PORT: busy.port }],
    ['MAX_CONNS', { MAX_CONNS: -1 }],
    ['RATE_LIMIT', { RATE_LIMIT: 'many\nlines' }],
    ['LOG_LEVEL', { LOG_LEVEL: 'loud' }],
    ['TRUSTED_PROXIES', { TRUSTED_PROXIES: '10.0.0.0/8,010.0.0.1' }],
    ['TRUSTED_PROXIES', { TRUSTED_PROXIES: '0.0.0.0/0' }],
    ['TRUSTED_PROXIES', { TRUSTED_PROXIES: 'nginx' }],
    ['PROXY_PROTOCOL', { ...proxied, PROXY_PROTOCOL: 'yes' }],
    ['PROXY_PROTOCOL', { PROXY_PROTOCOL: true }],
    ['HEADER', { HEADER: 'x-real-ip' }],
    ['HEADER', { ...proxied, HEADER: 'x:y' }],
    ['PICK', { ...proxied, PICK: 'first' }],
    ['HEADER', { ...proxied, PRESETS: 'fly', HEADER: 'a,b' }],
    ['HEADER_TIMEOUT_MS', { REQUEST_TIMEOUT_MS: 1 }],
    ['PRESETS', { PRESETS: 'cloudfare' }],
    ['SECRET', { PRESETS: 'azure-front-door' }],
    ['ALLOW', { ALLOW: 'ofice' }],
    ['ALLOW', { ALLOW: ',' }],
    ['GEO_FILES', { GEO_FILES: plainFile }],
    ['DENY', { DENY: 'country:DE' }],
    ['DENY', { DENY: '10.0.0.0/33' }],
    ['METRICS_ALLOW', { METRICS_ALLOW: 'nobody' }],
    ['METRICS_PORT', { METRICS_PORT: busy.port }],
    ['TLS_CERT', { TLS_CERT: certFile }],
    ['TLS_KEY', { TLS_KEY: keyFile }],
    ['TLS_CERT', { TLS_CERT: `${certFile}.missing`, TLS_KEY: keyFile }],
    ['TLS_KEY', { TLS_CERT: certFile, TLS_KEY: other.keyFile }],
    ['SOCKET', { SOCKET: plainFile }],
    ['SOCKET_MODE', { SOCKET: `${plainFile}.sock`, SOCKET_MODE: '999' }],
    ['GATEWAY_TARGET', { GATEWAY_TARGET: 'http://user:hunter2@127.0.0.1/path' }],
    ['REDIS_URL', { REDIS_URL: 'hunter2' }],
    ['REDIS_URL', { REDIS_URL: 'redis://:hunter2%@127.0.0.1:1' }],
    ['REDIS_URL', { REDIS_URL: 'redis://127.0.0.1:1/zero' }],
    ['EXPLAIN_TOKEN', { EXPLAIN_TOKEN: 'hunter2é' }],
  ]) {
    t.match(
      await startupFailure(variables),
      new RegExp(`^ECHOIP_${name}: (?!.*(?:hunter2|"ranges"|"hops"|enabled:)).+$`),
      JSON.stringify(variables),
    )
  }
})

t.test('the process prints that line and exits 1, at whichever step it fails', async (t) => {
  const busy = await serve(t, () => {})
  for (const [step, name, value] of [
    ['reading the variables', 'RATE_LIMIT', 'many\nlines'],
    ['registering the plugin', 'ALLOW', 'ofice'],
    ['listening, with the main port already open', 'METRICS_PORT', busy.port],
  ]) {
    const stderr = new RegExp(`^ECHOIP_${name}: .+\n$`)
    t.match(await runService({ [name]: value }), { code: 1, stderr }, step)
  }
})

t.test('the list "banned" needs Redis, unless the config file defines it', async (t) => {
  const CONFIG = join(tempDir(t), 'config.yaml')
  const needsRedis = 'ECHOIP_REDIS_URL: the list "banned" needs it, but it is not set.'
  t.equal(await startupFailure({ DENY: 'banned' }), needsRedis)
  writeFileSync(CONFIG, 'policies: { shop: { deny: banned } }')
  t.equal(await startupFailure({ CONFIG }), needsRedis)

  writeFileSync(CONFIG, 'ranges: { Banned: 127.0.0.1 }')
  const { port } = await startService(t, { CONFIG, DENY: 'banned' })
  t.match(await request({ port, path: '/check' }), { status: 403 })
})

t.test('without GEO_FILES, /check still gives a proxy both geo headers to copy', async (t) => {
  const { port } = await startService(t, {})
  const { headers } = await request({ port, path: '/check' })
  t.strictSame([headers['x-country'], headers['x-asn']], ['', ''])
})

t.test('an unknown variable is only a warning', async (t) => {
  const service = await startService(t, { TRUSTED_PROXY: 'loopback' })
  t.match(service.logs()[0], { level: 40, variable: 'ECHOIP_TRUSTED_PROXY' })
})
