const t = require('tap')
const { OUTSIDE, xff } = require('../helpers/app')
const { REAL, writeDatabase } = require('../helpers/mmdb')
const { request, serve } = require('../helpers/network')
const { startService } = require('../helpers/service')

const DE = '2a02:8100::1'
const PATHS = ['/json', '/country', '/country-iso', '/asn', '/asn-org', '/health']
const BROWSER = {
  accept: 'text/html,application/xhtml+xml,*/*;q=0.8',
  'user-agent': 'Mozilla/5.0 (X11)',
}

async function client(t, variables) {
  const { port } = await startService(t, { TRUSTED_PROXIES: '127.0.0.1', ...variables })
  return (path, headers, method) => request({ port, path, headers, method })
}

t.test('the routes of ifconfig.co, and lists by country', async (t) => {
  const networks = writeDatabase(t, {
    '2a02:8100::/32': {
      autonomous_system_number: 64500,
      autonomous_system_organization: 'Example',
    },
  })
  const get = await client(t, { GEO_FILES: `${REAL}, ${networks}`, DENY: 'country:US' })
  const { body, headers } = await get('/json', {
    ...xff(DE),
    'user-agent': 'curl/8.5.0 "ip_decimal": 0',
  })
  t.match(
    body,
    /^\{\n {2}"ip": "2a02:8100::1",\n {2}"ip_decimal": 55840576847522407382701646719848808449,\n/,
  )
  t.strictSame(
    { ...JSON.parse(body), ip_decimal: 0 },
    {
      ip: DE,
      ip_decimal: 0,
      country: 'Germany',
      country_iso: 'DE',
      country_eu: true,
      asn: 'AS64500',
      asn_org: 'Example',
      user_agent: {
        product: 'curl',
        version: '8.5.0',
        comment: '"ip_decimal": 0',
        raw_value: 'curl/8.5.0 "ip_decimal": 0',
      },
    },
  )
  t.has(headers, { 'cache-control': 'no-store', 'access-control-allow-origin': '*' })
  t.strictSame(JSON.parse((await get('/json?ip=8.8.8.8&callback=f')).body), {
    ip: '127.0.0.1',
    ip_decimal: 2130706433,
  })

  const answers = async (headers) =>
    Promise.all(PATHS.slice(1).map(async (path) => (await get(path, headers)).body))
  t.strictSame(await answers(xff(DE)), [
    'Germany\n',
    'DE\n',
    'AS64500\n',
    'Example\n',
    '{"status":"OK"}',
  ])
  t.strictSame(await answers({}), ['\n', '\n', '\n', '\n', '{"status":"OK"}'])
  for (const path of ['/', ...PATHS]) {
    t.equal(
      (await get(path, { ...BROWSER, ...xff('8.8.8.8') })).status,
      path === '/health' ? 200 : 403,
      path,
    )
    t.equal((await get(path, BROWSER, 'POST')).status, 405)
  }
})

t.test(
  'only a browser gets the page; without a database there are no routes for one',
  async (t) => {
    const get = await client(t, {})
    const page = await get('/', { ...BROWSER, ...xff(OUTSIDE), host: 'a;touch x<b>' })
    t.match(page, {
      headers: {
        'content-type': /^text\/html/,
        'cache-control': 'no-store',
        'content-security-policy': /^default-src 'none'/,
      },
      body: `<h1>${OUTSIDE}</h1>`,
    })
    t.notMatch(page.body, /touch|\/country/)
    for (const [path, headers] of [
      ['/', { accept: BROWSER.accept, 'user-agent': 'Java/21' }],
      ['/', { ...BROWSER, accept: '*/*' }],
      ['/', { ...BROWSER, accept: 'text/html;q=0.1, text/plain' }],
      ['/?%66ormat=text', BROWSER],
      ['/ip', BROWSER],
    ]) {
      t.equal((await get(path, headers)).body, '127.0.0.1')
    }
    for (const [path, status] of [
      ['/country', 404],
      ['/port/80', 404],
      ['/json', 200],
    ]) {
      t.equal((await get(path)).status, status, path)
    }
    t.equal((await get('/json', xff('nonsense'))).status, 500)
  },
)

t.test("a database's text stays text, in the page and in the JSON", async (t) => {
  const name = `<b title="'">&\\`
  const networks = writeDatabase(t, {
    '2a02:8100::/32': { autonomous_system_number: 64500, autonomous_system_organization: name },
  })
  const get = await client(t, { GEO_FILES: networks })
  const escaped = '&#60;b title=&#34;&#39;&#34;&#62;&#38;\\'
  const { body } = await get('/', { ...BROWSER, ...xff(DE) })
  t.match(body, `<p class="place">AS64500 ${escaped}</p>`)
  t.match(body, `<dd>${escaped}</dd>`)
  t.equal(JSON.parse((await get('/json', xff(DE))).body).asn_org, name)
})

t.test('in a gateway, those paths belong to the back end', async (t) => {
  const get = await client(t, {
    GEO_FILES: REAL,
    GATEWAY_TARGET: (await serve(t, ({ method, url }, response) => response.end(method + url))).url,
  })
  for (const path of ['/', ...PATHS]) {
    for (const method of ['GET', 'POST']) {
      t.hasStrict(await get(path, BROWSER, method), {
        body: method + path,
        headers: { 'access-control-allow-origin': undefined },
      })
    }
  }
})
