const assert = require('node:assert/strict')
const fc = require('fast-check')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const { KNOWN_CLIENT_HEADERS } = require('../../dist/lib/core/resolve/headers')
const { addressLike, textOf } = require('./arbitraries')
const { check } = require('./check')

const HEADERS = [
  'x-forwarded-for',
  'forwarded',
  'x-real-ip',
  'cf-connecting-ip',
  'cloudfront-viewer-address',
  'x-custom',
]
const PARTNER = '198.51.100.1'

const bracketed = (ip) => (ip.includes(':') ? `[${ip}]` : ip)

function itemFor(header, ip, withPort) {
  if (header === 'forwarded') return `for="${bracketed(ip)}${withPort ? ':4711' : ''}";proto=https`
  if (header === 'cloudfront-viewer-address') return `${ip}:4711`
  return withPort ? `${bracketed(ip)}:4711` : ip
}

/** Honest proxies, from the outside in. Each writes whom it saw in its own header, and passes the rest on. */
const topology = fc
  .array(
    fc.record({
      header: fc.constantFrom(...HEADERS),
      writes: fc.constantFrom('appends', 'adds a line', 'overwrites'),
      network: fc.constantFrom('10.0.0.', '192.0.2.', 'fd00::'),
      withPort: fc.boolean(),
      hops: fc.constantFrom(undefined, 1),
      required: fc.boolean(),
      hasSecret: fc.boolean(),
    }),
    { maxLength: 4 },
  )
  .map((proxies) =>
    proxies.map((proxy, index) => ({
      ...proxy,
      address: `${proxy.network}${index + 1}`,
      // Overwriting what an outer proxy wrote would lose the client, which no resolver can mend.
      writes:
        proxy.writes === 'overwrites' &&
        proxies.slice(0, index).some(({ header }) => header === proxy.header)
          ? 'appends'
          : proxy.writes,
      secret: proxy.hasSecret
        ? { header: `x-key-${index}`, value: 'known to the proxy' }
        : undefined,
    })),
  )

function relay(proxies, client, sent) {
  const headers = { ...sent }
  let peer = client
  for (const { header, writes, withPort, address, secret } of proxies) {
    const item = itemFor(header, peer, withPort)
    const earlier = writes === 'overwrites' ? [] : [headers[header] ?? []].flat()
    headers[header] = writes === 'adds a line' ? [...earlier, item] : [...earlier, item].join(', ')
    if (secret) headers[secret.header] = secret.value
    peer = address
  }
  return { remoteAddress: peer, headers }
}

const LURES = [
  '127.0.0.1',
  '10.0.0.1',
  '10.0.0.2',
  '192.0.2.1',
  'fd00::1',
  '[::1]',
  '240.0.0.1',
  PARTNER,
]
const forgedText = fc.oneof(
  fc
    .array(
      fc.oneof(fc.constantFrom(...LURES, ...LURES.map((lure) => `for="${lure}"`)), addressLike),
      { maxLength: 80 },
    )
    .map((items) => items.join(',')),
  textOf([...LURES, 'for=', 'proto=', ...'",;\\ \t:[]%=']),
  fc.string({ unit: 'binary-ascii' }),
)
const forgedHeaders = fc.dictionary(
  fc.constantFrom(...HEADERS, 'cf-connecting-ipv6', 'x-forwarded-proto', 'x-key-0', 'x-key-1'),
  forgedText,
)
const attempt = fc.record({
  client: fc.constantFrom('203.0.113.7', '2001:db8::7', '2001:db8::1:443'),
  sent: forgedHeaders,
  // The client may also reach an inner proxy, or the application, directly.
  bypassed: fc.oneof(fc.constant(0), fc.nat(4)),
})

check(
  'nothing that an outside client sends changes its address or opens a guard',
  300,
  [topology, fc.boolean(), fc.array(attempt, { minLength: 20, maxLength: 20 })],
  async (proxies, edge, attempts) => {
    const app = Fastify()
    await app.register(clientIp, {
      proxies: proxies.map(({ address, header, hops, required, secret }, index) => ({
        trust: address,
        header,
        hops,
        required,
        secret,
        edge: edge && index === 0,
      })),
    })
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
