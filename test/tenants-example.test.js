const { readFileSync } = require('node:fs')
const { join } = require('node:path')
const t = require('tap')
const { buildApp } = require('../build/examples/tenants/app')
const { createTenant, memoryStore } = require('../build/examples/tenants/store')
const { bareApp, from, xff } = require('./helpers/app')
const { request } = require('./helpers/network')
const { launchUntilTeardown, ROOT } = require('./helpers/programs')

const OFFICE = '203.0.113.7'
const HOME = '198.51.100.4'
const UNKNOWN = 'nonsense'
const basic = (password) => `Basic ${btoa(`admin:${password}`)}`

function start(t) {
  const [acme, globex] = ['acme', 'globex'].map(createTenant)
  const store = memoryStore([acme.tenant, globex.tenant])
  const app = buildApp(store, ['same-host'])
  t.teardown(() => app.close())
  const get = (ip, url, authorization = '') =>
    app.inject({ url, headers: { ...xff(ip), authorization } })
  return {
    acme,
    get,
    stored: async () => (await store.loadTenant('acme')).settings,
    page: (ip) => get(ip, '/acme/settings', basic(acme.password)),
    api: async (ip) => (await get(ip, '/acme/api/report', `Bearer ${acme.apiKey}`)).statusCode,
    post: (ip, fields, headers = { 'sec-fetch-site': 'same-origin' }) =>
      app.inject({
        method: 'POST',
        url: '/acme/settings',
        payload: new URLSearchParams({ action: 'save', ...fields }).toString(),
        headers: {
          ...xff(ip),
          authorization: basic(acme.password),
          'content-type': 'application/x-www-form-urlencoded',
          ...headers,
        },
      }),
  }
}

const rowsOf = ({ body }) => [...body.matchAll(/<td><code>(.*?)</g)].map(([, ip]) => ip)
const typedIn = ({ body }) => /<textarea[^>]*>\n([^<]*)/.exec(body)[1]

t.test('started without a proxy, it knows the visitor and believes no header', async (t) => {
  const program = launchUntilTeardown(t, process.execPath, ['build/examples/tenants/main.js'], {
    env: { PORT: 0 },
  })
  const [, port, path, password] = await program.until(() =>
    /Settings +http:\/\/127\.0\.0\.1:(\d+)(\S+)[^]*Password +(\w+)\n/.exec(program.output.stdout),
  )
  for (const headers of [{}, xff(OFFICE)]) {
    const { body } = await request({ port, path, headers, auth: `admin:${password}` })
    t.match(body, '<code>127.0.0.1</code>')
  }
})

t.test('a secret opens only its own tenant and its own routes', async (t) => {
  const { acme, get, page, api } = start(t)
  t.strictSame([(await page(HOME)).statusCode, await api(HOME)], [200, 200])
  for (const [url, authorization] of [
    ['/acme/settings', ''],
    ['/acme/settings', basic('wrong')],
    ['/acme/settings', `Bearer ${acme.apiKey}`],
    ['/acme/api/report', basic(acme.password)],
    ['/globex/settings', basic(acme.password)],
    ['/globex/api/report', `Bearer ${acme.apiKey}`],
    ['/nobody/settings', basic(acme.password)],
    ['/__proto__/api/report', `Bearer ${acme.apiKey}`],
  ]) {
    t.equal((await get(HOME, url, authorization)).statusCode, 401, url)
  }
})

t.test('an enforced list guards the API and the page, until it is emptied', async (t) => {
  const { post, page, api } = start(t)
  t.equal((await post(OFFICE, { company: '203.0.113.0/24 # office' })).statusCode, 303)
  t.strictSame([await api(OFFICE), await api(HOME), await api(UNKNOWN)], [200, 401, 401])
  t.equal(await api(`${OFFICE}, ${HOME}`), 401, 'a forged item')
  t.equal((await page(HOME)).statusCode, 403)
  t.equal((await post(HOME, { company: '' })).statusCode, 403)
  t.equal(typedIn(await page(OFFICE)), '203.0.113.0/24 # office')
  await post(OFFICE, { company: '' })
  t.equal(await api(HOME), 200)
})

t.test('a post with an error, or from another site, saves nothing', async (t) => {
  const { post, stored } = start(t)
  const before = await stored()
  for (const fields of [{ company: 'any' }, { company: OFFICE, 'key:reporting': 'internal' }]) {
    t.equal((await post(OFFICE, fields)).statusCode, 422)
  }
  t.equal((await post(OFFICE, {})).statusCode, 400)
  t.equal((await post(OFFICE, { company: ' '.repeat(70_000) })).statusCode, 413)
  for (const headers of [
    {},
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
  ]) {
    t.equal((await post(OFFICE, { company: OFFICE }, headers)).statusCode, 403)
  }
  t.equal(await stored(), before)
})

for (const ip of [HOME, UNKNOWN]) {
  t.test(`a list that shuts out ${ip} can be tried from there, but not enforced`, async (t) => {
    const { post, page, stored } = start(t)
    const refusal = { statusCode: 422, body: /Error:.*shut you out/ }
    t.match(await post(ip, { company: OFFICE }), refusal)
    t.equal((await post(ip, { company: OFFICE, trial: 'on' })).statusCode, 303)
    t.match((await page(ip)).body, /Warning:.*shut you out/)
    t.match(await post(ip, { company: OFFICE }), refusal, 'ending the trial')
    t.equal((await stored()).isTrial, true)
  })
}

t.test('"Add my address" adds what will admit the visitor, and saves nothing', async (t) => {
  const { post, stored } = start(t)
  for (const [ip, expected] of [
    [HOME, `${OFFICE}\n${HOME}`],
    ['2001:db8:1:2::7', `${OFFICE}\n2001:db8:1:2::/64`],
    ['64:ff9b::c633:6404', `${OFFICE}\n64:ff9b::c633:6404`],
    ['64:ff9b:1::c633:6404', `${OFFICE}\n64:ff9b:1::c633:6404`],
    ['::1', `${OFFICE}\n::1`],
    [UNKNOWN, OFFICE],
  ]) {
    t.equal(typedIn(await post(ip, { company: OFFICE, action: 'add-mine' })), expected)
  }
  t.strictSame((await stored()).company.ranges, [])
})

t.test('one IPv6 address draws a warning, and its /64 outlasts a change', async (t) => {
  const { post, page } = start(t)
  const ip = '2001:db8:1:2::7'
  await post(ip, { company: ip })
  t.match((await page(ip)).body, /Warning:.*add 2001:db8:1:2::\/64/)
  await post(ip, { company: `2001:db8:1:2::/64 ${OFFICE}` })
  const later = await page('2001:db8:1:2::8')
  t.equal(later.statusCode, 200)
  t.notMatch(later.body, 'Warning:')
})

t.test('a trial shows the latest signed-in visitors whom the list would refuse', async (t) => {
  const { post, page, api, get } = start(t)
  await post(OFFICE, { company: OFFICE, trial: 'on' })
  for (const ip of [OFFICE, HOME, '2001:db8::1', '2001:db8::2', UNKNOWN]) {
    t.equal(await api(ip), 200)
  }
  await get('192.0.2.200', '/acme/api/report')
  t.strictSame(rowsOf(await page(OFFICE)), ['unknown', '2001:db8::2', HOME])

  await post(OFFICE, { company: `${OFFICE} ${HOME}`, trial: 'on' })
  t.strictSame(rowsOf(await page(OFFICE)), ['unknown', '2001:db8::2'])

  for (let host = 1; host <= 30; host++) await api(`192.0.2.${host}`)
  t.match(rowsOf(await page(OFFICE)), { length: 20, 0: '192.0.2.30', 19: '192.0.2.11' })
})

t.test("a key's ranges narrow the company's, and never widen them", async (t) => {
  const { post, api } = start(t)
  const company = '203.0.113.0/24'
  const statuses = () => Promise.all(['203.0.113.9', OFFICE, HOME].map(api))
  await post(OFFICE, { company, 'key:reporting': `203.0.113.9 ${HOME}` })
  t.strictSame(await statuses(), [200, 401, 401])
  await post(OFFICE, { company, trial: 'on' })
  t.strictSame(await statuses(), [200, 401, 200], "a trial lifts only the company's list")
})

t.test('the first snippet of docs/plugin/tenants.md does what its comments say', async (t) => {
  const [, code] = /^```js\n([^]*?)^```/m.exec(
    readFileSync(join(ROOT, 'docs/plugin/tenants.md'), 'utf8'),
  )
  const app = bareApp(t)
  const clientIp = require('fastify-client-ip')
  const { ipGuard, parseRanges } = clientIp
  const scope = { app, clientIp, ipGuard, parseRanges, handler: async () => 'ok' }
  const AsyncFunction = (async () => {}).constructor
  const body = `${code.replace(/^import .*/, '')}\nreturn saveAllowList`
  const save = await new AsyncFunction(...Object.keys(scope), body)(...Object.values(scope))
  save('office', OFFICE, false)
  save('home', HOME, false)
  save('trial', OFFICE, true)
  save('blank', '', false)
  save('wrong', 'any', false)
  const expected = { office: 403, home: 200, trial: 200, blank: 200, wrong: 403, nobody: 403 }
  for (const [id, status] of Object.entries(expected)) {
    t.equal((await from(app, HOME, `/${id}/report`)).statusCode, status, id)
  }
})

t.test('the page shows what it understood, and one error for each faulty line', async (t) => {
  const { post, page } = start(t)
  await post(OFFICE, { company: '["203.0.113.*", "2001:DB8::/48"]' })
  t.match((await page(OFFICE)).body, 'as:</b><code>203.0.113.0/24</code><code>2001:db8::/48</code>')
  const { body } = await post(OFFICE, { company: `our Berlin office\r\n${OFFICE}\r\n443 any` })
  t.strictSame(body.match(/Error:<\/b> Line \d+/g), ['Error:</b> Line 1', 'Error:</b> Line 3'])
  t.notMatch(body, 'Understood as')
})

t.test('a save that stops enforcing a list is a loud warning, and no other is', async (t) => {
  const { acme, get, post } = start(t)
  const alarmsAt = async (location) =>
    (await get(OFFICE, `/acme/${location}`, basic(acme.password))).body
      .match(/role="alert".*/g)
      ?.join() ?? ''
  const save = async (fields) => alarmsAt((await post(OFFICE, fields)).headers.location)
  t.equal(await save({ company: '' }), '', 'it was never on')
  for (const fields of [
    { company: '' },
    { company: `#1 Berlin ${OFFICE}` },
    { company: OFFICE, trial: 'on' },
  ]) {
    t.equal(await save({ company: OFFICE, 'key:reporting': OFFICE }), '')
    t.match(await save(fields), /OFF.*admits every address/)
  }
  t.match(await save({ company: OFFICE, 'key:reporting': '' }), /OFF.*“reporting”/)
  t.equal(await alarmsAt('settings?saved&off=company&off=key:other'), '', 'an old address')
})

t.test('a list of one address family draws a warning', async (t) => {
  const { post, page } = start(t)
  for (const [company, covered] of [
    [OFFICE, 'IPv4'],
    ['2001:db8::/48', 'IPv6'],
    [`${OFFICE} 2001:db8::/48`, undefined],
    ['', undefined],
  ]) {
    await post(OFFICE, { company, trial: 'on' })
    t.equal(/covers (IPv\d) only/.exec((await page(OFFICE)).body)?.[1], covered, company)
  }
})

t.test('only a signed-in person learns their address and whom to ask', async (t) => {
  const { post, page, get } = start(t)
  await post(OFFICE, { company: OFFICE })
  const { statusCode, headers, body } = await page(HOME)
  t.match([statusCode, headers['content-type']], [403, 'text/html'])
  t.match(body, /<code>198\.51\.100\.4<[^]*it@acme\.example/)
  t.notMatch(body, OFFICE)
  t.match((await page(UNKNOWN)).body, '<code>unknown</code>')
  const stranger = await get(HOME, '/acme/settings', basic('wrong'))
  t.strictSame([stranger.statusCode, stranger.body], [401, ''])
})

t.test('from a refused address, a valid key and a wrong one get the same answer', async (t) => {
  const { acme, post, get, api } = start(t)
  const answerTo = async (key) => {
    const { statusCode, headers, body } = await get(HOME, '/acme/api/report', `Bearer ${key}`)
    return { statusCode, body, headers: Object.entries({ ...headers, date: '' }) }
  }
  for (const fields of [{ company: OFFICE }, { company: '', 'key:reporting': OFFICE }]) {
    await post(OFFICE, fields)
    t.strictSame(await answerTo(acme.apiKey), await answerTo('wrong'))
    t.equal(await api(OFFICE), 200)
  }
})
