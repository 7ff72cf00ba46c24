const { mock } = require('node:test')
const t = require('tap')
const { anonymizeIp } = require('fastify-client-ip')
const { buildApp, from, listen, OUTSIDE, xff } = require('../../helpers/app')
const { exchange } = require('../../helpers/network')

const stranger = (count) => `198.51.100.${count}`
const warnings = (app) => app.logs.filter(({ level }) => level === 40)

t.test('past 100 lines in a minute, refusals become one line of counts', async (t) => {
  let seen = 0
  const app = await buildApp(t, { filter: { deny: '192.0.2.1' }, onRefused: () => seen++ })
  await app.ready()
  mock.timers.enable({ apis: ['setTimeout'] })
  t.teardown(() => mock.timers.reset())
  for (let count = 0; count < 250; count++) await from(app, stranger(count), `/internal?${count}`)
  for (let count = 0; count < 50; count++) await from(app, '192.0.2.1', `/absent/${count}`)
  t.equal(seen, 300)
  mock.timers.tick(59_999)
  t.equal(warnings(app).length, 100)
  t.hasStrict(warnings(app)[0], {
    refusal: 'not-allowed',
    route: '/internal',
    clientIp: stranger(0),
  })

  mock.timers.tick(1)
  t.hasStrict(warnings(app)[100], {
    omitted: 200,
    routes: { '/internal': { 'not-allowed': 150 }, '(not found)': { denied: 50 } },
  })
  for (let count = 0; count < 101; count++) await from(app, stranger(count), '/internal')
  t.equal(warnings(app).length, 201, 'the next minute starts afresh')
  await app.close()
  t.hasStrict(warnings(app)[201], { omitted: 1 }, 'closing loses no count')
})

t.test('one client, by its key, gets 10 of those lines, and hides nobody else', async (t) => {
  const app = await buildApp(t, { ipv6Subnet: 56 })
  await app.ready()
  mock.timers.enable({ apis: ['setTimeout'] })
  t.teardown(() => mock.timers.reset())
  for (let count = 0; count < 150; count++) {
    await from(app, `2001:db8:0:${count % 99}::1`, '/internal')
  }
  await from(app, OUTSIDE, '/internal')
  t.equal(warnings(app).length, 11)
  t.equal(warnings(app)[10].clientIp, OUTSIDE)
  mock.timers.tick(60_000)
  t.hasStrict(warnings(app)[11], { omitted: 140, routes: { '/internal': { 'not-allowed': 140 } } })
  await from(app, '2001:db8::1', '/internal')
  t.equal(warnings(app).length, 13, 'the next minute starts afresh')
})

t.test('anonymizeIp', async (t) => {
  for (const [ip, expected] of [
    ['203.0.113.7', '203.0.113.0'],
    ['::ffff:203.0.113.7', '203.0.113.0'],
    ['2001:DB8:aaaa:bbbb::1', '2001:db8:aaaa::'],
    ['2002:cb00:7107::1', '2002:cb00:7100::'],
    ['nonsense', null],
    [null, null],
    [undefined, null],
  ]) {
    t.equal(anonymizeIp(ip), expected, String(ip))
  }
})

t.test('anonymizeLogs covers refusals, advice and dropped connections', async (t) => {
  const app = await buildApp(t, {
    anonymizeLogs: true,
    trust: '192.0.2.9',
    proxyProtocol: { trust: '192.0.2.9' },
  })
  await from(app, '192.0.2.9', '/internal', xff(OUTSIDE))
  await from(app, '10.1.2.3', '/info', xff(OUTSIDE))
  await from(app, '173.245.48.9', '/info')
  await exchange({ port: await listen(app) }, 'hello')
  t.match(warnings(app), [
    { clientIp: '203.0.113.0', peer: '192.0.2.0' },
    { advice: 'undeclared-proxy', msg: /^10\.1\.2\.0 / },
    { advice: 'cdn-address', msg: '173.245.48.0' },
    { sender: '127.0.0.0' },
  ])
  t.notMatch(JSON.stringify(warnings(app)), /113\.7|10\.1\.2\.3|48\.9|127\.0\.0\.1/)
})
