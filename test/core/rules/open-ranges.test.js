const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { openRanges } = require('fastify-client-ip')
const t = require('tap')
const { buildApp, from, INSIDE, OUTSIDE, startupError } = require('../../helpers/app')
const { writeDatabase } = require('../../helpers/mmdb')
const { runNode } = require('../../helpers/programs')
const { serve, tempDir, until } = require('../../helpers/network')

const ADMITTED = { admitted: true, reason: null, item: null }
const refused = (reason, item = null) => ({ admitted: false, reason, item })
const quiet = { info() {}, warn() {} }

async function open(t, options) {
  const ipRanges = await openRanges(options)
  t.teardown(ipRanges.close)
  return ipRanges
}

t.test('it gives what app.ipRanges is, with close', async (t) => {
  const { ipRanges } = await buildApp(t, {})
  t.strictSame(Object.keys(await open(t)), [...Object.keys(ipRanges), 'close'])
})

t.test('an address is judged as it is, whatever the proxies', async (t) => {
  const { ipRanges } = await buildApp(t, { proxies: ['aws-alb'] })
  t.strictSame(ipRanges.check('10.0.0.5', { allow: '10.0.0.0/8' }), ADMITTED)
  t.strictSame(ipRanges.check('::ffff:10.0.0.5', { deny: 'private' }), refused('denied', 'private'))
})

t.test('what is neither an address nor a clientIpInfo is unverified', async (t) => {
  const { check } = await open(t)
  for (const client of [
    undefined,
    null,
    '',
    'unresolved',
    '0.0.0.0',
    '::',
    '2001:db8::/64',
    167772165,
    [INSIDE],
    { ip: INSIDE, relayed: false },
    { verifiedIp: INSIDE },
    { verifiedIp: OUTSIDE, relayed: null },
    { verifiedIp: [INSIDE], relayed: false },
  ]) {
    t.strictSame(check(client, { deny: [] }), refused('unverified'), JSON.stringify(client))
  }
})

t.test('an empty allow admits nobody', async (t) => {
  const { check } = await open(t)
  for (const allow of [[], '', ' ', null, undefined]) {
    t.strictSame(check(INSIDE, { allow }), refused('not-allowed'))
    t.strictSame(check(INSIDE, { allow, deny: OUTSIDE }), refused('not-allowed'))
  }
})

t.test('enabled: false and reportOnly admit', async (t) => {
  const { check } = await open(t)
  t.strictSame(check(null, { enabled: false }), ADMITTED)
  t.strictSame(check(OUTSIDE, { allow: null, enabled: false }), ADMITTED)
  t.strictSame(check(OUTSIDE, { deny: OUTSIDE, reportOnly: true }), {
    ...refused('denied', OUTSIDE),
    admitted: true,
  })
  t.equal(check(OUTSIDE, { deny: OUTSIDE, reportOnly: false }).admitted, false)
})

t.test('malformed rules throw, also after sound ones that look like them', async (t) => {
  const { check } = await open(t)
  check(INSIDE, { allow: 'any', status: 403, reportOnly: false, enabled: true, onRefused() {} })
  check(INSIDE, { allow: 'any', status: 403 })
  for (const rules of [
    undefined,
    {},
    { deny: undefined },
    { deny: null },
    { allow: 'ofice' },
    { allow: 'country:DE' },
    { allow: 'any', except: INSIDE },
    { allow: 'any', status: 200 },
    { allow: 'any', reportOnly: 'false' },
    { allow: 'any', enabled: 0 },
    { allow: 'any', onRefused: 1 },
    { allow: '10.0.0.0/33', enabled: false },
    { alow: 'any', enabled: false },
  ]) {
    t.throws(() => check(INSIDE, rules), { code: /^FST_CLIENT_IP_/ }, JSON.stringify(rules))
  }
})

t.test('a verdict that its caller changes affects no other', async (t) => {
  const { check } = await open(t)
  Object.assign(check(INSIDE, { allow: 'any' }), refused('denied'))
  t.strictSame(check(INSIDE, { allow: 'any' }), ADMITTED)
})

t.test('compile checks the rules at once, and they follow their lists', async (t) => {
  const ipRanges = await open(t, { ranges: { office: INSIDE } })
  t.throws(() => ipRanges.compile({ allow: [] }), { code: /EMPTY_ALLOW/, option: 'compile.allow' })
  const { check, describe } = ipRanges.compile({ allow: 'office, loopback' })
  t.strictSame([check(INSIDE), check(OUTSIDE)], [ADMITTED, refused('not-allowed')])
  t.strictSame(describe(), {
    access: 'allow-list',
    allow: ['office', 'loopback'],
    reportOnly: false,
  })
  ipRanges.set('office', 'any')
  t.strictSame([check(OUTSIDE), describe().access], [ADMITTED, 'open'])
  t.equal(ipRanges.compile({ enabled: false }).describe().access, 'open')
})

t.test("with a base, it shares that one's databases and internal, and no list", async (t) => {
  const file = writeDatabase(t, { '2a02:8100::/32': { country_code: 'DE' } })
  const base = await open(t, {
    ranges: { lan: INSIDE },
    internal: 'lan',
    geo: { file },
    logger: quiet,
  })
  const { check, close } = await openRanges({ base })
  t.strictSame(check('2a02:8100::1', { allow: 'country:DE' }), ADMITTED)
  t.equal(check('10.0.0.6', { allow: 'internal' }).admitted, false)
  base.set('lan', '10.0.0.6')
  t.equal(check('10.0.0.6', { allow: 'internal' }).admitted, true)
  t.throws(() => check(INSIDE, { allow: 'lan' }), { code: /INVALID_RANGE/ })
  await close()
  t.strictSame(base.check('2a02:8100::1', { allow: 'country:DE' }), ADMITTED)
  await t.rejects(openRanges({ base, internal: 'any' }), { code: /CONFLICTING_OPTIONS/ })
  await t.rejects(openRanges({ base, geo: { file } }), { code: /CONFLICTING_OPTIONS/ })
})

t.test('it rejects as registration would', async (t) => {
  for (const options of [
    { ranges: { a: 'nonsense' } },
    { ranges: { a: { file: join(tempDir(t), 'missing') } } },
    { internal: '' },
    { geo: { file: __filename } },
  ]) {
    const { code, message } = await startupError(options)
    await t.rejects(openRanges(options), { code, message })
  }
  for (const options of [{ proxies: [] }, { filter: {} }, { logger: true }, { base: {} }]) {
    await t.rejects(openRanges(options), { code: /_OPTION$/, option: Object.keys(options)[0] })
  }
})

t.test('when one list fails, the download of another ends', async (t) => {
  let held
  const slow = await serve(t, ({ socket }) => (held = socket))
  const load = () => until(() => held).then(() => Promise.reject(new Error('down')))
  const ranges = { slow: { url: slow.url, timeout: 600_000 }, failing: { load } }
  await t.rejects(openRanges({ ranges }), { code: /SOURCE_FAILED/, option: 'ranges.failing' })
  await until(() => held.destroyed)
})

t.test('a worker with nothing else to do lives to see a load time out', async (t) => {
  const program = `
    import { openRanges } from 'fastify-client-ip'
    const staff = { load: () => new Promise(() => {}), timeout: 50 }
    const report = (error) => console.log(error.code)
    await openRanges({ ranges: { staff } }).catch(report)
    const ipRanges = await openRanges({ ranges: { staff: { ...staff, optional: true } } })
    await ipRanges.reload('staff').catch(report)
    await ipRanges.close()`
  t.has(await runNode(['--input-type=module', '--eval', program], { timeout: 30_000 }), {
    code: 0,
    stdout: 'FST_CLIENT_IP_SOURCE_FAILED\n'.repeat(2),
  })
})

t.test('without a logger, a failed refresh is a warning of the process', async (t) => {
  const warnings = t.capture(process, 'emitWarning')
  const file = join(tempDir(t), 'list.txt')
  writeFileSync(file, OUTSIDE)
  const ipRanges = await open(t, { ranges: { blocked: { file } } })
  t.strictSame(warnings(), [])
  writeFileSync(file, 'nonsense')
  await t.rejects(ipRanges.reload('blocked'))
  t.match(warnings(), [{ args: [String, { type: 'ClientIpWarning', detail: /blocked/ }] }])
})

t.test("logIpRefusal writes a guard's line, within the guards' limit", async (t) => {
  const app = await buildApp(t, { anonymizeLogs: true })
  app.get('/', async (request) => {
    request.logIpRefusal(app.ipRanges.check(request.clientIpInfo, { deny: OUTSIDE }), { tenant: 7 })
    return 'no'
  })
  await from(app, OUTSIDE, '/internal')
  for (let count = 0; count < 101; count++) await from(app, OUTSIDE, '/')
  await app.close()
  const lines = app.logs.filter(({ refusal }) => refusal)
  t.equal(lines.length, 10)
  t.has(lines[1], { refusal: 'denied', item: '(anonymized)', clientIp: '203.0.113.0', tenant: 7 })
  t.has(app.logs.at(-1), { omitted: 92, routes: { '/': { denied: 92 } } })
})

t.test('explain.audit must have both methods', async (t) => {
  t.match(await startupError({ explain: { audit: { routes() {} } } }), { option: 'explain.audit' })
})
