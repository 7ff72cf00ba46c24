// Every CDN in front of every host, on a model of what each one sends.
// lib/core/options/presets.ts says what rests on a vendor's word.
const t = require('tap')
const { PRESET_NAMES } = require('../../../dist/lib/core/options/presets')
const { KNOWN_CLIENT_HEADERS } = require('../../../dist/lib/core/resolve/headers')
const { infoFor, xff } = require('../../helpers/app')

const CLIENT = '203.0.113.7'
const CLOUDFLARE = '162.158.0.9'
const append = (headers, ...items) =>
  xff([headers['x-forwarded-for'] ?? [], items].flat().join(', '))
const appends = (seen, headers) => append(headers, seen)
const replaces = (seen) => xff(seen)

/** The address that each connects from, and the headers that it writes for whom it has seen. */
const CDNS = {
  cloudflare: [
    CLOUDFLARE,
    (seen, headers) => ({ ...append(headers, seen), 'cf-connecting-ip': seen }),
  ],
  cloudfront: [
    '130.176.0.9',
    (seen, headers) => ({ ...append(headers, seen), 'cloudfront-viewer-address': `${seen}:443` }),
  ],
  fastly: [
    '151.101.0.9',
    (seen, headers) => ({ ...append(headers, seen), 'fastly-client-ip': seen }),
  ],
  'azure-front-door': [
    '192.0.2.50',
    (seen, headers) => ({
      ...append(headers, seen),
      'x-azure-socketip': seen,
      'x-azure-fdid': 'id',
    }),
  ],
}
const HOSTS = {
  'azure-app-gateway': ['10.1.0.4', (seen, headers) => append(headers, `${seen}:51000`)],
  'aws-alb': ['10.1.0.4', appends],
  'gcp-lb': ['35.191.0.9', (seen, headers) => append(headers, seen, '192.0.2.10')],
  'cloud-run': ['169.254.169.126', appends],
  fly: [
    '172.16.0.2',
    (seen, headers) => ({ ...append(headers, seen, '192.0.2.10'), 'fly-client-ip': seen }),
  ],
  heroku: ['10.1.0.4', appends],
  vercel: ['127.0.0.1', (seen) => ({ ...xff(seen), 'x-real-ip': seen })],
  'same-host': ['127.0.0.1', appends],
  // Render is itself behind Cloudflare, which keeps the visitor between two of its zones.
  render: [
    '10.19.0.2',
    (seen, headers) => ({
      ...append(headers, seen, CLOUDFLARE, '10.19.6.53'),
      ...(seen === CLOUDFLARE ? {} : { 'cf-connecting-ip': seen }),
    }),
  ],
  railway: ['100.64.0.3', (seen) => ({ ...xff(`${seen}, 192.0.2.10`), 'x-real-ip': seen })],
  'azure-app-service': [
    '169.254.129.1',
    (seen, headers) => ({ ...append(headers, `${seen}:1`), 'client-ip': `${seen}:1` }),
  ],
  'azure-container-apps': ['100.100.0.52', appends],
  'aws-api-gateway': [
    '10.0.8.5',
    (seen, headers) => ({
      ...xff('10.0.3.4'),
      forwarded: [...headers['x-forwarded-for'].split(', '), seen].map((ip) => `for=${ip}`).join(),
    }),
  ],
  ngrok: ['127.0.0.1', appends],
  tailscale: ['127.0.0.1', replaces],
  digitalocean: [
    '10.244.0.9',
    (seen, headers) => ({ ...append(headers, seen, '192.0.2.10'), 'do-connecting-ip': seen }),
  ],
}
const TUNNEL = ['127.0.0.1', CDNS.cloudflare[1]]
const FORGED = Object.fromEntries(KNOWN_CLIENT_HEADERS.map((name) => [name, '10.0.0.9']))

function through(proxies, stack, sent) {
  const [peer, headers] = stack.reduce(
    ([seen, headers], [address, write]) => [address, { ...headers, ...write(seen, headers) }],
    [CLIENT, sent],
  )
  return infoFor({ proxies }, peer, headers)
}

t.strictSame(
  [...Object.keys(CDNS), 'cloudflare-tunnel', ...Object.keys(HOSTS)].sort(),
  PRESET_NAMES.toSorted(),
  'every preset has a model',
)

for (const [cdn, cdnModel] of Object.entries(CDNS)) {
  t.test(`${cdn} in front`, async (t) => {
    const entry =
      cdn === 'azure-front-door'
        ? { preset: cdn, secret: { header: 'x-azure-fdid', value: 'id' } }
        : { preset: cdn }
    for (const [host, hostModel] of Object.entries(HOSTS)) {
      const resolve = (outer) =>
        [{}, FORGED]
          .map((sent) => through([outer, host], [cdnModel, hostModel], sent))
          .map(({ ip, verifiedIp }) => [ip, verifiedIp])
      const right = Array(2).fill([
        CLIENT,
        cdn === 'fastly' || host === 'digitalocean' ? null : CLIENT,
      ])
      if (cdn === 'cloudfront') {
        t.strictSame(
          resolve({ ...entry, header: 'cloudfront-viewer-address' }),
          right,
          `${host}, by the viewer's address`,
        )
      }
      if (cdn === 'cloudfront' && ['railway', 'aws-api-gateway'].includes(host)) {
        t.throws(
          () => resolve(entry),
          { code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS', message: /cloudfront-viewer-address/ },
          host,
        )
      } else if (cdn === 'cloudfront' && ['vercel', 'tailscale'].includes(host)) {
        t.strictSame(resolve(entry), Array(2).fill([null, null]), `${host} drops the client`)
      } else t.strictSame(resolve(entry), right, host)
    }
  })
}

t.test('a CDN in front of an edge needs edge: false', async (t) => {
  t.equal(
    through(
      ['cloudfront', { preset: 'cloudflare-tunnel', edge: false }],
      [CDNS.cloudfront, TUNNEL],
      FORGED,
    ).verifiedIp,
    CLIENT,
  )
  t.equal(
    through(
      [
        { preset: 'cloudfront', hops: 2 },
        { preset: 'fastly', edge: false },
      ],
      [CDNS.cloudfront, CDNS.fastly],
      FORGED,
    ).ip,
    CLIENT,
  )
})

t.test('a platform whose items are not as expected gives no client', async (t) => {
  const addsOnlyOne = [
    HOSTS.fly[0],
    (seen, headers) => ({ ...append(headers, seen), 'fly-client-ip': seen }),
  ]
  t.equal(through(['cloudfront', 'fly'], [CDNS.cloudfront, addsOnlyOne], FORGED).ip, null)
})

t.test("hops that already counted the platform's items keep their meaning", async (t) => {
  t.equal(
    through([{ preset: 'cloudfront', hops: 2 }, 'fly'], [CDNS.cloudfront, HOSTS.fly], FORGED)
      .verifiedIp,
    CDNS.cloudfront[0],
    'too few, and never too many',
  )
  t.equal(
    through([{ preset: 'cloudfront', hops: 3 }, 'fly'], [CDNS.cloudfront, HOSTS.fly], FORGED)
      .verifiedIp,
    CLIENT,
  )
})
