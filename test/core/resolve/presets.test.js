const t = require('tap')
const { PRESET_NAMES } = require('../../../dist/lib/core/options/presets')
const { infoFor, xff } = require('../../helpers/app')

const CLIENT = '203.0.113.7'
const FORGED = '10.0.0.5'
const appended = xff(`${FORGED}, ${CLIENT}`)
const frontDoor = {
  preset: 'azure-front-door',
  secret: { header: 'X-Azure-FDID', value: 'profile' },
}

// What each platform sends for a client that forged x-forwarded-for.
const PLATFORMS = [
  ['cloudflare', '2606:4700::1', { ...appended, 'cf-connecting-ip': CLIENT }],
  ['cloudflare-tunnel', '172.18.0.2', { ...appended, 'cf-connecting-ip': CLIENT }],
  ['cloudfront', '3.29.57.1', appended],
  ['fastly', '151.101.0.9', { ...appended, 'fastly-client-ip': CLIENT }],
  [
    frontDoor,
    '192.0.2.1',
    {
      ...appended,
      'x-azure-socketip': CLIENT,
      'x-azure-clientip': FORGED,
      'x-azure-fdid': 'profile',
    },
  ],
  ['azure-app-gateway', '10.1.0.4', xff(`${FORGED}, ${CLIENT}:51000`)],
  ['aws-alb', '10.1.0.4', appended],
  ['gcp-lb', '130.211.0.9', xff(`${FORGED},${CLIENT},192.0.2.10`)],
  ['cloud-run', '169.254.169.126', appended],
  ['fly', '172.16.0.2', { ...xff(`${FORGED}, ${CLIENT}, 192.0.2.10`), 'fly-client-ip': CLIENT }],
  ['heroku', '10.1.0.4', appended],
  ['vercel', '127.0.0.1', xff(CLIENT)],
  ['same-host', '::1', appended],
  [
    'render',
    '10.19.0.2',
    { ...xff(`${FORGED}, ${CLIENT}, 162.158.0.9, 10.19.6.53`), 'cf-connecting-ip': CLIENT },
  ],
  ['railway', '100.64.0.3', { 'x-real-ip': CLIENT }],
  ['azure-app-service', '169.254.129.1', xff(`${FORGED}, ${CLIENT}:51008`)],
  ['azure-container-apps', '::ffff:100.100.0.52', appended],
  [
    'aws-api-gateway',
    '10.0.8.5',
    { ...xff('10.0.3.4'), forwarded: `for=${FORGED},for=${CLIENT};proto=https` },
  ],
  ['ngrok', '127.0.0.1', appended],
  ['tailscale', '127.0.0.1', xff(CLIENT)],
  ['digitalocean', '10.244.0.9', { 'do-connecting-ip': CLIENT }],
]

t.strictSame(
  PLATFORMS.map(([entry]) => entry.preset ?? entry),
  PRESET_NAMES,
  'every preset has a row',
)

for (const [entry, peer, headers] of PLATFORMS) {
  t.test(entry.preset ?? entry, async (t) => {
    const options = { proxies: [entry] }
    const id = { 'x-azure-fdid': headers['x-azure-fdid'] }
    t.hasStrict(infoFor(options, peer, headers), {
      ip: CLIENT,
      verifiedIp: ['fastly', 'digitalocean'].includes(entry) ? null : CLIENT,
    })
    t.hasStrict(infoFor(options, peer, id), { ip: null, reason: 'header-missing' })
    t.hasStrict(infoFor(options, '198.51.100.1', { ...headers, 'x-azure-fdid': 'another' }), {
      ip: '198.51.100.1',
      status: 'direct',
    })
  })
}

t.test('trust narrows a preset', async (t) => {
  const options = { proxies: [{ preset: 'aws-alb', trust: '10.1.0.0/24' }] }
  t.equal(infoFor(options, '10.1.0.4', appended).ip, CLIENT)
  t.equal(infoFor(options, '10.2.0.4', appended).ip, '10.2.0.4')
})

t.test("a client inside the CDN's ranges is not skipped", async (t) => {
  t.equal(
    infoFor({ proxies: ['cloudfront'] }, '3.29.57.1', xff(`${FORGED}, 3.29.57.2`)).ip,
    '3.29.57.2',
  )
})

t.test('Fastly is verified through the explicit entry', async (t) => {
  const proxies = [
    { trust: 'fastly', header: 'fastly-client-ip', hops: 1, required: true, edge: true },
  ]
  t.hasStrict(infoFor({ proxies }, '151.101.0.9', { 'fastly-client-ip': CLIENT }), {
    verifiedIp: CLIENT,
    status: 'forwarded',
  })
})

t.test('Pseudo IPv4', async (t) => {
  const ip = (ipv6) =>
    infoFor({ proxies: ['cloudflare'] }, '173.245.48.9', {
      'cf-connecting-ip': '250.1.2.3',
      'cf-connecting-ipv6': ipv6,
    }).ip
  t.equal(ip('2001:DB8::7'), '2001:db8::7')
  t.equal(ip(undefined), '250.1.2.3')
  t.equal(ip('::ffff:10.0.0.5'), null)
  t.equal(ip('junk'), null)
})
