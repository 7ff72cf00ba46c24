// Under ALLOW or DENY a client that cannot be named is refused, but the token can still ask why.
const t = require('tap')
const { xff } = require('../helpers/app')
const { request } = require('../helpers/network')
const { startService } = require('../helpers/service')

const DENIED = '203.0.113.7'
const TOKEN = { authorization: 'Bearer token' }
const UNKNOWN_CLIENTS = [
  ['unverified', { PRESETS: 'same-host' }, {}],
  ['undeclared-proxy', {}, xff('198.51.100.9')],
]

async function start(t, variables) {
  const { port } = await startService(t, { DENY: DENIED, ...variables })
  return async (path, headers) => (await request({ port, path, headers })).status
}

for (const [reason, variables, headers] of UNKNOWN_CLIENTS) {
  t.test(`${reason}: only the explain route answers, and only to the token`, async (t) => {
    const statusOf = await start(t, { ...variables, EXPLAIN_TOKEN: 'token' })
    t.equal(await statusOf('/ip/explain', { ...headers, ...TOKEN }), 200)
    t.equal(await statusOf('/ip/explain', headers), 404)
    t.equal(await statusOf('/ip', { ...headers, ...TOKEN }), 403)
  })

  t.test(`${reason}: without an explain route, a missing route is no exception`, async (t) => {
    const statusOf = await start(t, variables)
    t.equal(await statusOf('/missing', headers), 403)
  })
}

t.test('the token does not admit a client that DENY names', async (t) => {
  const statusOf = await start(t, { PRESETS: 'same-host', EXPLAIN_TOKEN: 'token' })
  t.equal(await statusOf('/ip/explain', { ...xff(DENIED), ...TOKEN }), 403)
})
