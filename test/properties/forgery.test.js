const assert = require('node:assert/strict')
const fc = require('fast-check')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const { KNOWN_CLIENT_HEADERS } = require('../../dist/lib/core/resolve/headers')
const { check } = require('./check')
const { attempt, entriesFor, PARTNER, relay, topology } = require('./proxy-chains')

check(
  'nothing that an outside client sends changes its address or opens a guard',
  300,
  [topology, fc.boolean(), fc.array(attempt, { minLength: 20, maxLength: 20 })],
  async (proxies, edge, attempts) => {
    const app = Fastify()
    await app.register(clientIp, { proxies: entriesFor(proxies, edge) })
    app.get('/info', async (request) => request.clientIpInfo)
    app.get('/internal', { config: { internalOnly: true } }, async () => 'in')
    app.get('/partner', { config: { ipFilter: { allow: PARTNER } } }, async () => 'in')
    app.get(
      '/others',
      { config: { ipFilter: { deny: '203.0.113.0/24, 2001:db8::/32' } } },
      async () => 'in',
    )

    assert.equal(
      (await app.inject({ url: '/partner', ...relay(proxies, PARTNER, {}) })).body,
      'in',
      'the guard can open',
    )
    for (const { client, sent, bypassed } of attempts) {
      const request = relay(proxies.slice(bypassed), client, sent)
      assert.equal((await app.inject({ url: '/info', ...request })).json().verifiedIp, client)
      for (const url of ['/internal', '/partner', '/others']) {
        assert.equal((await app.inject({ url, ...request })).statusCode, 404, url)
      }
    }
    await app.close()
  },
)

const shorthand = fc.record({
  header: fc.constantFrom(
    'x-forwarded-for',
    ['x-real-ip', 'x-forwarded-for'],
    ['x-forwarded-for', 'forwarded'],
  ),
  pick: fc.constantFrom('rightmost-untrusted', 'rightmost-public', 'leftmost-public', 'leftmost'),
  onUnresolved: fc.constantFrom('null', 'peer'),
})

check(
  'pick and header arrays never verify a forged address',
  2000,
  [shorthand, attempt],
  (options, { client, sent }) => {
    const { remoteAddress, headers } = relay(
      [{ header: 'x-forwarded-for', writes: 'appends', address: '10.0.0.1' }],
      client,
      sent,
    )
    const { ip, verifiedIp, status } = clientIp
      .createResolver({ trust: '10.0.0.1', ...options })
      .info({ socket: { remoteAddress }, headers })
    assert.ok(verifiedIp === client || (verifiedIp === null && Array.isArray(options.header)))
    assert.ok(ip === client || status === 'claimed')
  },
)

// The outer proxy is not declared, and names the client in a header that the options do not read.
check(
  'a proxy that writes another header never makes a stranger internal',
  2000,
  [topology, fc.constantFrom(...KNOWN_CLIENT_HEADERS.slice(0, -1)), attempt],
  (proxies, header, { client, sent }) => {
    fc.pre(!proxies.some((proxy) => proxy.header === header))
    const { remoteAddress, headers } = relay(
      [{ header, writes: 'appends', address: '10.9.9.9' }, ...proxies],
      client,
      sent,
    )
    const options = {
      proxies: proxies.map(({ address, header, hops, required, secret }) => ({
        trust: address,
        header,
        hops,
        required,
        secret,
      })),
    }
    const { verifiedIp, relayed } = clientIp
      .createResolver(options)
      .info({ socket: { remoteAddress }, headers })
    assert.deepEqual({ verifiedIp, relayed }, { verifiedIp: '10.9.9.9', relayed: true })
  },
)
