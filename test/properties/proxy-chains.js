// Random chains of honest proxies, and what a forger may send through them.
const fc = require('fast-check')
const { addressLike, textOf } = require('./arbitraries')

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

/** The plugin's `proxies` for such a chain. */
const entriesFor = (proxies, edge) =>
  proxies.map(({ address, header, hops, required, secret }, index) => ({
    trust: address,
    header,
    hops,
    required,
    secret,
    edge: edge && index === 0,
  }))

module.exports = { attempt, entriesFor, PARTNER, relay, topology }
