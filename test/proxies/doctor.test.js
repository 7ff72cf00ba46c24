const t = require('tap')
const { buildApp, listen } = require('../helpers/app')
const { request } = require('../helpers/network')
const { runDoctor } = require('../helpers/programs')
const { OUTSIDE } = require('./clients')
const { startProxy } = require('./servers')

// The doctor connects from 127.0.0.1, so nginx takes another address.
const trust = '127.0.0.2'
const token = 'test-token'

async function behindNginx(t, options, edit = (text) => text) {
  const app = await listen(await buildApp(t, { explain: { token }, ...options }))
  return startProxy(t, 'nginx-append.conf', {
    app,
    edit: (text) => `proxy_bind ${trust};\n${edit(text)}`,
  })
}

const doctor = (port, ...flags) => runDoctor(['doctor', `http://127.0.0.1:${port}/ip`, ...flags])

t.test('a sound set-up passes', async (t) => {
  t.match(await doctor(await behindNginx(t, { trust })), {
    code: 0,
    stdout: /sees this machine as: 127\.0\.0\.1\n[^]*\nPASS/,
  })
})

for (const [name, options, header, mend, edit] of [
  [
    'a header passed through untouched',
    { trust },
    'x-forwarded-for',
    /untouched/,
    (text) => text.replace(/.*X-Forwarded-For.*/, ''),
  ],
  ['the wrong header configured', { trust, header: 'x-real-ip' }, 'x-real-ip', /Set "header"/],
  [
    "a CDN's header without the CDN",
    { trust, header: 'cf-connecting-ip' },
    'cf-connecting-ip',
    /preset/,
  ],
  [
    'one hop too many',
    { trust, hops: 2 },
    'x-forwarded-for',
    /use the proxy's. If not, "hops" is probably too high/,
  ],
  ['the leftmost item', { trust, pick: 'leftmost' }, 'x-forwarded-for', /Remove "pick"/],
]) {
  t.test(`it catches ${name}`, async (t) => {
    const { code, stdout } = await doctor(await behindNginx(t, options, edit))
    t.equal(code, 1)
    t.match(stdout, `FAIL: the address can be forged with ${header}.\n`)
    t.match(stdout, mend)
  })
}

t.test('the advice for an undeclared proxy gives the right client', async (t) => {
  const report = JSON.parse(
    (await doctor(await behindNginx(t, {}), '--json', '--token', token)).stdout,
  )
  t.match(report, {
    address: trust,
    warnings: [/looks like a proxy's address/],
    advice: [{ message: 'the options do not declare' }],
  })
  const port = await behindNginx(t, report.advice[0].options)
  t.equal((await request({ port, localAddress: OUTSIDE, path: '/ip' })).body, OUTSIDE)
  t.equal((await doctor(port)).code, 0)
})

t.test("an undeclared nginx is no pass, even when it shares the doctor's address", async (t) => {
  const port = await startProxy(t, 'nginx-append.conf', { app: await listen(await buildApp(t)) })
  for (const each of [port, await behindNginx(t, {})]) {
    t.match(await doctor(each), { code: 2, stdout: /same-host[^]*\nINCONCLUSIVE/ })
  }
  t.equal(
    (
      await doctor(
        await startProxy(t, 'nginx-append.conf', {
          app: await listen(await buildApp(t, { proxies: ['same-host'] })),
        }),
      )
    ).code,
    0,
    'the advice works',
  )
})

t.test('behind source NAT, the advice is to keep the source, and it works', async (t) => {
  const balancer = (app, edit) =>
    startProxy(t, 'nginx-stream.conf', {
      app,
      edit: (text) => `proxy_bind 127.0.0.3;\n${edit(text)}`,
    })
  const { code, stdout } = await doctor(
    await balancer(await behindNginx(t, { trust }), (text) =>
      text.replace('proxy_protocol on;', ''),
    ),
    '--token',
    token,
  )
  t.match(
    { code, stdout },
    {
      code: 2,
      stdout: /127\.0\.0\.3 looks like.*source NAT.*externalTrafficPolicy.*PROXY protocol/,
    },
  )
  t.notMatch(stdout, '"trust"')
  const ingress = await behindNginx(t, { trust }, (text) =>
    text.replace(
      /(listen .*);/,
      '$1 proxy_protocol; set_real_ip_from 127.0.0.3; real_ip_header proxy_protocol;',
    ),
  )
  t.equal((await doctor(await balancer(ingress, (text) => text), '--expect', '127.0.0.1')).code, 0)
})

t.test('one command proves the address and the closed paths', async (t) => {
  const internal = `${trust} private`
  const flags = ['--expect', '127.0.0.1', '--closed', '/internal']
  const sound = await behindNginx(t, { trust, internal })
  t.match(await doctor(sound, ...flags), { code: 0, stdout: /\/internal is closed[^]*\nPASS/ })
  t.match(await doctor(sound, ...flags, '--closed', '/info'), {
    code: 1,
    stdout: /\nFAIL: not closed: \/info\./,
  })
  t.match(await doctor(sound, '--expect', '203.0.113.7'), {
    code: 1,
    stdout: /\nFAIL: the answer is 127\.0\.0\.1, not 203\.0\.113\.7/,
  })
  const bare = await behindNginx(t, { internal }, (text) =>
    text.replace(/.*proxy_set_header.*/g, ''),
  )
  t.match(
    await doctor(bare, ...flags),
    {
      code: 1,
      stdout: /\/internal is open: an honest request got HTTP 200[^]*run it from outside/,
    },
    'a proxy that adds no header',
  )
  const forgeable = await behindNginx(
    t,
    { trust, internal: 'loopback', header: 'x-real-ip', required: true },
    (text) => text.replace(/.*X-Forwarded-For.*/, ''),
  )
  t.match(await doctor(forgeable, ...flags), {
    code: 1,
    stdout: '/internal is open: a forged x-real-ip got HTTP 200',
  })
})
