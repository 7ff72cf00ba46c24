const t = require('tap')
const { certificate } = require('../helpers/certificate')
const { serveHttp2 } = require('../helpers/downloads')
const { runNode } = require('../helpers/programs')

t.test('under Jest, a list loads from a server that prefers HTTP/2', async (t) => {
  const tls = await certificate(t)
  const urlOf = await serveHttp2(t, tls, '192.0.2.1\n192.0.2.9\n')
  const urls = [
    urlOf({ hasLength: false }),
    urlOf({ hasLength: false, sent: 10, ending: 'destroy' }),
  ]
  const config = { rootDir: __dirname, testMatch: ['**/under-jest.js'], transform: {} }
  const { code, stderr } = await runNode(
    [require.resolve('jest/bin/jest'), '--config', JSON.stringify(config)],
    { env: { LIST_URLS: urls.join(' '), NODE_EXTRA_CA_CERTS: tls.certFile } },
  )
  t.match(stderr, /Tests: +1 passed/)
  t.equal(code, 0)
})
