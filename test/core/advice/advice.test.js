const { join } = require('node:path')
const t = require('tap')
const { buildApp, from, infoFor, xff } = require('../../helpers/app')
const { request, tempDir } = require('../../helpers/network')

const CLIENT = '203.0.113.7'
const LOCAL = '127.0.0.1'
const EDGE = '173.245.48.9'
const explain = { token: 'token' }
const bearer = { authorization: 'Bearer token' }
const viaCloudflare = { ...xff(`${CLIENT}, ${EDGE}`), 'cf-connecting-ip': CLIENT }

async function adviceFor(t, options, peer, headers) {
  return (
    await from(await buildApp(t, { ...options, explain }), peer, '/ip/explain', {
      ...headers,
      ...bearer,
    })
  ).json().advice
}

const warnings = (app) => app.logs.filter(({ advice }) => advice)

t.test('the suggested options give the right client', async (t) => {
  for (const [options, peer, headers, code, suggested] of [
    [{}, LOCAL, xff(CLIENT), 'undeclared-proxy', { trust: LOCAL }],
    [
      {},
      '10.0.0.1',
      { 'x-real-ip': CLIENT },
      'undeclared-proxy',
      { trust: '10.0.0.1', header: 'x-real-ip' },
    ],
    [
      { trust: 'loopback' },
      LOCAL,
      xff(`${CLIENT}, 10.0.0.9`),
      'undeclared-proxy',
      { proxies: [{ trust: '10.0.0.9' }, { trust: 'loopback' }] },
    ],
    [
      { proxies: ['aws-alb'] },
      LOCAL,
      xff(`${CLIENT}, 10.0.0.9`),
      'undeclared-proxy',
      { proxies: ['aws-alb', { trust: LOCAL }] },
    ],
    [
      { proxies: ['cloudflare'] },
      LOCAL,
      viaCloudflare,
      'undeclared-proxy',
      { proxies: ['cloudflare', { trust: LOCAL }] },
    ],
    [{}, EDGE, viaCloudflare, 'cdn-address', { proxies: ['cloudflare'] }],
    [
      { trust: 'loopback' },
      LOCAL,
      viaCloudflare,
      'cdn-address',
      { proxies: ['cloudflare', { trust: 'loopback' }] },
    ],
    [
      { proxies: [{ trust: 'loopback' }, 'cloudflare'] },
      LOCAL,
      viaCloudflare,
      'cdn-address',
      { proxies: ['cloudflare', { trust: 'loopback' }] },
    ],
    [
      { trust: 'loopback', header: 'x-real-ip' },
      LOCAL,
      xff(CLIENT),
      'header-missing',
      { trust: 'loopback', header: 'x-forwarded-for' },
    ],
    [
      { trust: 'loopback', hops: 3 },
      LOCAL,
      xff(`${CLIENT}, 10.0.0.9`),
      'hops-too-high',
      { trust: 'loopback', hops: 2 },
    ],
    [
      { proxies: ['gcp-lb'] },
      '35.191.0.9',
      xff(CLIENT),
      'hops-too-high',
      { proxies: [{ preset: 'gcp-lb', hops: 1 }] },
    ],
  ]) {
    const [advice] = await adviceFor(t, options, peer, headers)
    t.strictSame([advice.code, advice.options], [code, suggested], JSON.stringify(options))
    t.equal(infoFor(advice.options, peer, headers).verifiedIp, CLIENT)
  }
})

t.test('advice warns of tunnels only where the client would be internal', async (t) => {
  for (const [options, named, expected] of [
    [{}, '10.240.0.9', /tunnel.*internal: "loopback"/],
    [{}, '::1', /tunnel.*change nothing\.$/],
    [{ internal: 'cgnat' }, '100.64.0.9', /tunnel/],
    [{ internal: 'loopback' }, '10.240.0.9', null],
    [{}, CLIENT, null],
    [{}, `${CLIENT}, 10.0.0.9`, null],
  ]) {
    const [{ message }] = await adviceFor(t, options, LOCAL, xff(named))
    if (expected === null) t.notMatch(message, /tunnel/, named)
    else t.match(message, expected, named)
  }
})

t.test('an undeclared proxy on a Unix socket', async (t) => {
  const socketPath = join(tempDir(t), 'app')
  await (await buildApp(t, { explain })).listen({ path: socketPath })
  const { body } = await request({
    socketPath,
    path: '/ip/explain',
    headers: { ...bearer, ...xff(CLIENT) },
  })
  t.strictSame(JSON.parse(body).advice[0].options, { trust: 'unix' })
})

t.test('no options where the fix lies with the proxy', async (t) => {
  const secret = { header: 'x-key', value: 'right' }
  t.hasStrict(
    await adviceFor(t, { trust: 'loopback', secret }, LOCAL, { ...xff(CLIENT), 'x-key': 'wrong' }),
    [{ code: 'secret-mismatch', options: null }],
  )
  t.hasStrict(await adviceFor(t, { trust: 'loopback', secret, required: true }, LOCAL, {}), [
    { code: 'secret-mismatch', options: null },
  ])
  t.hasStrict(await adviceFor(t, { proxies: ['cloudflare'] }, EDGE, xff(CLIENT)), [
    { code: 'header-missing', options: null },
  ])
})

t.test('no advice for a sound set-up, or because a stranger sent a header', async (t) => {
  for (const [options, peer, headers] of [
    [{}, CLIENT, { ...xff('10.0.0.5'), 'cf-connecting-ip': '10.0.0.5' }],
    [{ trust: 'loopback' }, LOCAL, xff(`10.0.0.5, ${CLIENT}`)],
    [{ trust: 'loopback' }, LOCAL, xff('10.0.0.5')],
    [{ proxies: [{ trust: 'private' }, { trust: 'loopback' }] }, LOCAL, xff('10.0.0.5')],
    [{ proxies: ['cloudflare'] }, EDGE, { 'cf-connecting-ip': '2a06:98c0:3600::104' }],
    [{}, LOCAL, {}],
  ]) {
    t.strictSame(await adviceFor(t, options, peer, headers), [], JSON.stringify([options, headers]))
  }
})

t.test('the log has each kind once, with explain off', async (t) => {
  const app = await buildApp(t)
  for (let index = 0; index < 300; index++) {
    await from(app, `10.0.${index >> 8}.${index & 255}`, '/ip', xff(CLIENT))
    await from(app, EDGE, '/ip', viaCloudflare)
  }
  t.strictSame(
    warnings(app).map(({ level, advice, options }) => [level, advice, options]),
    [
      [40, 'undeclared-proxy', { trust: '10.0.0.0' }],
      [40, 'cdn-address', { proxies: ['cloudflare'] }],
    ],
  )
})

t.test('a finding that starts late is still logged', async (t) => {
  const app = await buildApp(t)
  for (let index = 0; index < 200; index++) await from(app, CLIENT, '/ip')
  for (let index = 0; index < 2048; index++) await from(app, EDGE, '/ip')
  t.equal(warnings(app).length, 1)
})

t.test('health checks without the header draw a warning only if it never arrives', async (t) => {
  for (const arrives of [true, false]) {
    const app = await buildApp(t, { trust: 'loopback' })
    for (let index = 0; index < 120; index++) {
      await from(app, LOCAL, '/ip', arrives && index === 50 ? xff(CLIENT) : {})
    }
    t.strictSame(
      warnings(app).map(({ advice }) => advice),
      arrives ? [] : ['header-missing'],
    )
  }
})

t.test(
  'a proxy with a public address that writes another header draws the warning at once',
  async (t) => {
    const app = await buildApp(t, { trust: '192.0.2.1', header: 'x-real-ip' })
    await from(app, '192.0.2.1', '/ip', xff(CLIENT))
    t.strictSame(
      warnings(app).map(({ advice }) => advice),
      ['header-missing'],
    )
  },
)

t.test('a preset that never applies', async (t) => {
  for (const [appliesOnce, expected] of [
    [false, ['trust-too-narrow']],
    [true, []],
  ]) {
    const app = await buildApp(t, { proxies: ['aws-alb'] })
    for (let count = 0; count < 40; count++) {
      if (count === 19) t.strictSame(warnings(app), [], 'a few strangers prove nothing')
      await from(
        app,
        appliesOnce && count === 10 ? '10.0.0.1' : '2001:db8::a1b',
        '/ip',
        xff(CLIENT),
      )
    }
    t.strictSame(
      warnings(app).map(({ advice }) => advice),
      expected,
    )
  }
  t.match(await adviceFor(t, { proxies: ['aws-alb'] }, '2001:db8::a1b', xff(CLIENT)), [
    { code: 'trust-too-narrow', message: /aws-alb.*2001:db8::a1b/, options: null },
  ])
  t.strictSame(await adviceFor(t, { proxies: ['aws-alb'] }, CLIENT, {}), [])
})

t.test('the environment suggests a preset, once, and grants nothing', async (t) => {
  for (const [variable, preset] of Object.entries({
    RENDER: 'render',
    FLY_APP_NAME: 'fly',
    RAILWAY_PROJECT_ID: 'railway',
    K_SERVICE: 'cloud-run',
  })) {
    process.env[variable] = 'true'
    const [bare, unset, ...declared] = await Promise.all(
      [{}, { trust: '' }, { proxies: [] }, { trust: 'loopback' }].map((options) =>
        buildApp(t, options),
      ),
    )
    delete process.env[variable]
    for (const app of [bare, unset]) {
      t.strictSame(
        warnings(app).map(({ options }) => options),
        [{ proxies: [preset] }],
      )
    }
    t.strictSame(declared.flatMap(warnings), [])
    t.equal(
      (
        await from(bare, '10.0.0.1', '/ip', {
          ...xff(CLIENT),
          'fly-client-ip': CLIENT,
          'cf-connecting-ip': CLIENT,
        })
      ).body,
      '10.0.0.1',
    )
  }
})
