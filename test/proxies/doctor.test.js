const t = require('tap')
const { buildApp, listen } = require('../helpers/app')
const { request } = require('../helpers/network')
const { runDoctor } = require('../helpers/programs')
const { OUTSIDE } = require('./clients')
const { startProxy } = require('./servers')

// The doctor connects from 127.0.0.1, so nginx takes another address.
const trust = '127.0.0.2'
const token = 'test-token'

async function behindNginx (t, options, edit = (text) => text) {
  const app = await listen(await buildApp(t, { explain: { token }, ...options }))
  return startProxy(t, 'nginx-append.conf', { app, edit: (text) => `proxy_bind ${trust};\n${edit(text)}` })
}

const doctor = (port, ...flags) => runDoctor(['doctor', `http://127.0.0.1:${port}/ip`, ...flags])

t.test('a sound set-up passes', async (t) => {
  t.match(await doctor(await behindNginx(t, { trust })), { code: 0, stdout: /sees this machine as: 127\.0\.0\.1\n[^]*\nPASS/ })
})

for (const [name, options, header, mend, edit] of [
  ['a header passed through untouched', { trust }, 'x-forwarded-for', /untouched/, (text) => text.replace(/.*X-Forwarded-For.*/, '')],
  ['the wrong header configured', { trust, header: 'x-real-ip' }, 'x-real-ip', /Set "header"/],
  ['a CDN\'s header without the CDN', { trust, header: 'cf-connecting-ip' }, 'cf-connecting-ip', /preset/],
  ['one hop too many', { trust, hops: 2 }, 'x-forwarded-for', /"hops" is probably too high/],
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
  const report = JSON.parse((await doctor(await behindNginx(t, {}), '--json', '--token', token)).stdout)
  t.match(report, { address: trust, warnings: [/looks like a proxy's address/], advice: [{ message: 'the options do not declare' }] })
  const port = await behindNginx(t, report.advice[0].options)
  t.equal((await request({ port, localAddress: OUTSIDE, path: '/ip' })).body, OUTSIDE)
  t.equal((await doctor(port)).code, 0)
})
