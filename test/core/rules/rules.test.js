const t = require('tap')
const { buildApp, from, INSIDE, OUTSIDE, statuses, xff } = require('../../helpers/app')

const ok = async () => 'ok'
// 203.0.113.7 through NAT64, 6to4 and Teredo.
const TUNNELLED = [
  '64:ff9b::cb00:7107',
  '2002:cb00:7107::1',
  '2001:0:4136:e378:8000:63bf:34ff:8ef8',
]

/** Each peer's verdict, after a check that a guard and `clientIpAllowed` agree on it. */
async function verdicts(t, rules, peers, headers) {
  const app = await buildApp(t, { trust: 'loopback', ranges: { office: '198.51.100.0/24' } })
  app
    .get('/guarded', { config: { ipFilter: rules } }, ok)
    .get('/asked', async (request) => request.clientIpAllowed(rules))
  const asked = await Promise.all(
    peers.map(async (peer) => (await from(app, peer, '/asked', headers)).json()),
  )
  t.strictSame(
    app.logs.filter(({ refusal }) => refusal),
    [],
    'asking logs nothing',
  )
  t.strictSame(
    await statuses(app, '/guarded', peers, headers),
    asked.map((admitted) => (admitted ? 200 : 404)),
  )
  return asked
}

t.test('except lifts deny, and not allow', async (t) => {
  t.strictSame(
    await verdicts(t, { deny: 'any', except: 'internal office' }, [
      INSIDE,
      '198.51.100.1',
      OUTSIDE,
    ]),
    [true, true, false],
  )
  t.strictSame(
    await verdicts(t, { allow: 'office', deny: 'any', except: 'internal office' }, [
      INSIDE,
      '198.51.100.1',
    ]),
    [false, true],
  )
  t.strictSame(
    await verdicts(t, { deny: 'any', except: 'internal' }, [INSIDE], xff(OUTSIDE)),
    [false],
    'nor an undeclared proxy',
  )
  t.strictSame(
    await verdicts(t, { deny: OUTSIDE, except: 'any' }, ['127.0.0.1'], xff('unknown')),
    [false],
    'nor an unknown client',
  )
  const app = await buildApp(t)
  t.throws(() => app.ipGuard({ allow: 'private', except: INSIDE }), {
    code: 'FST_CLIENT_IP_CONFLICTING_OPTIONS',
    option: 'ipGuard.except',
  })
})

t.test('only deny sees the IPv4 address inside an IPv6 one', async (t) => {
  t.strictSame(await verdicts(t, { deny: OUTSIDE }, TUNNELLED), [false, false, false])
  t.strictSame(await verdicts(t, { deny: '203.0.113.8' }, [...TUNNELLED, '2001:db8::cb00:7108']), [
    true,
    true,
    true,
    true,
  ])
  t.strictSame(await verdicts(t, { allow: OUTSIDE }, TUNNELLED), [false, false, false])
  t.strictSame(
    await verdicts(t, { deny: '203.0.113.0/24', except: OUTSIDE }, [...TUNNELLED, OUTSIDE]),
    [false, false, false, true],
  )
})

t.test('clientIpAllowed with rules that are empty, malformed or changed', async (t) => {
  const app = await buildApp(t, { ranges: { office: INSIDE } })
  let request
  app.get('/', async (seen) => (request = seen) && 'ok')
  await from(app, INSIDE, '/')
  t.equal(request.clientIpAllowed({ deny: OUTSIDE }), true)
  for (const allow of [[], '', undefined, null]) {
    t.strictSame(
      [request.clientIpAllowed({ allow }), request.clientIpAllowed({ allow, deny: OUTSIDE })],
      [false, false],
    )
  }
  for (const rules of [
    { allow: '10.0.0.0/33' },
    { allow: 'ofice' },
    { alow: INSIDE },
    {},
    undefined,
    { allow: [1n] },
    { allow: 'any', deny: () => {} },
    { allow: new Set([INSIDE]) },
  ]) {
    t.equal(request.clientIpAllowed({ allow: 'any' }), true)
    t.throws(() => request.clientIpAllowed(rules), { code: /^FST_CLIENT_IP_/ })
  }
  const rules = { allow: ['office'] }
  t.equal(request.clientIpAllowed(rules), true)
  app.ipRanges.set('office', OUTSIDE)
  t.equal(request.clientIpAllowed(rules), false)
  rules.allow.push(INSIDE)
  t.equal(request.clientIpAllowed(rules), true)
  const admitted = Array.from({ length: 5000 }, (_, index) =>
    request.clientIpAllowed({ allow: `10.0.${index >> 8}.${index & 255}` }),
  )
  t.strictSame(
    [admitted.indexOf(true), admitted.lastIndexOf(true)],
    [5, 5],
    'more tenants than are remembered',
  )
})

t.test('allowUnresolved exempts a route from reject, and from no guard', async (t) => {
  const app = await buildApp(t, { trust: 'loopback', required: true, onUnresolved: 'reject' })
  app
    .get('/health', { config: { allowUnresolved: true } }, ok)
    .get('/both', { config: { allowUnresolved: true, internalOnly: true } }, ok)
  for (const [url, status] of [
    ['/health', 200],
    ['/both', 404],
    ['/info', 400],
  ]) {
    t.strictSame(await statuses(app, url, ['127.0.0.1']), [status], url)
  }
})

t.test('ipv6Subnet', async (t) => {
  const client = '2001:db8:aaaa:bbcc:1:2:3:4'
  for (const [ipv6Subnet, key] of [
    [undefined, '2001:db8:aaaa:bbcc::/64'],
    [56, '2001:db8:aaaa:bb00::/56'],
    [32, '2001:db8::/32'],
    [100, '2001:db8:aaaa:bbcc:1:2::/100'],
    [128, `${client}/128`],
  ]) {
    const app = (await buildApp(t, { ipv6Subnet })).get(
      '/key',
      async (request) => request.clientIpKey,
    )
    for (const [peer, expected] of [
      [client, key],
      [OUTSIDE, OUTSIDE],
      [TUNNELLED[0], OUTSIDE],
    ]) {
      t.equal((await from(app, peer, '/key')).body, expected)
    }
  }
})
