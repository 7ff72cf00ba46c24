const { readFileSync, renameSync } = require('node:fs')
const { gzipSync } = require('node:zlib')
const { Reader } = require('mmdb-lib')
const t = require('tap')
const { ipGuard } = require('fastify-client-ip')
const { COUNTRIES } = require('../../../dist/lib/core/geo/countries')
const {
  buildApp,
  from,
  INSIDE,
  OUTSIDE,
  startupError,
  statuses,
  xff,
} = require('../../helpers/app')
const { database, REAL, REAL_IPV4, writeDatabase } = require('../../helpers/mmdb')
const { until } = require('../../helpers/network')
const { runNode } = require('../../helpers/programs')

const US = '8.8.8.8'
const DE = '2a02:8100::1'
const US_THROUGH_NAT64 = '64:ff9b::808:808'
const NOWHERE = { country: null, asn: null, organization: null }
const ok = async () => 'ok'

async function geoApp(t, file, options) {
  const app = await buildApp(t, { trust: 'loopback', ...options, geo: { file, ...options?.geo } })
  app.get('/geo', async (request) => request.clientIpGeo)
  return Object.assign(app, {
    geoOf: async (peer, headers) => (await from(app, peer, '/geo', headers)).json(),
  })
}

function countLookUps(t) {
  const { get } = Reader.prototype
  return t.capture(Reader.prototype, 'get', function (ip) {
    return get.call(this, ip)
  })
}

t.test('rules on real data, as flags, hooks and questions', async (t) => {
  const peers = [US, DE, INSIDE, US_THROUGH_NAT64]
  for (const [rules, expected] of [
    [{ allow: 'country:us' }, [200, 404, 404, 404]],
    [{ allow: ['COUNTRY:DE', 'internal'] }, [404, 200, 200, 404]],
    [{ deny: 'country:US' }, [404, 200, 200, 404]],
    [{ deny: 'country:unknown', except: 'internal' }, [200, 200, 200, 404]],
    [{ deny: 'country:US', except: 'country:unknown' }, [404, 200, 200, 404]],
    [{ allow: 'country:unknown' }, [404, 404, 200, 404]],
    [{ deny: 'any', except: 'country:US' }, [200, 404, 404, 404]],
  ]) {
    const app = await geoApp(t, REAL)
    app
      .get('/flag', { config: { ipFilter: rules } }, ok)
      .get('/hook', { onRequest: ipGuard(rules) }, ok)
    app.get('/asked', async (request, reply) =>
      reply.code(request.clientIpAllowed(rules) ? 200 : 404).send(),
    )
    for (const url of ['/flag', '/hook', '/asked']) {
      t.strictSame(await statuses(app, url, peers), expected, url + JSON.stringify(rules))
    }
  }
})

t.test("each publisher's keys", async (t) => {
  const both = { country: 'DE', asn: 64500, organization: 'Example' }
  const app = await geoApp(
    t,
    writeDatabase(t, {
      '192.0.2.1': {
        country: { iso_code: 'DE' },
        registered_country: { iso_code: 'FR' },
        autonomous_system_number: 64500,
        autonomous_system_organization: 'Example',
      },
      '192.0.2.2': { country: 'Germany', country_code: 'DE', asn: 'AS64500', as_name: 'Example' },
      '192.0.2.3': { country: 'DE', asn: 'AS64500', as_name: 'Example' },
      '192.0.2.4': { country_code: 'AP', asn: '', as_name: '' },
      '192.0.2.5': { registered_country: { iso_code: 'FR' } },
    }),
  )
  t.strictSame(await Promise.all([1, 2, 3, 4, 5, 6].map((host) => app.geoOf(`192.0.2.${host}`))), [
    both,
    both,
    both,
    NOWHERE,
    NOWHERE,
    NOWHERE,
  ])
})

t.test('a file of countries and one of networks', async (t) => {
  const networks = writeDatabase(t, {
    '8.8.8.0/24': { autonomous_system_number: 15169, autonomous_system_organization: '<G>' },
  })
  const app = await geoApp(t, [REAL, networks], {
    filter: { deny: 'asn:1 ASN:AS15169', except: US },
    explain: { token: 't' },
  })
  t.strictSame(await app.geoOf(US), { country: 'US', asn: 15169, organization: '<G>' })
  t.strictSame(await statuses(app, '/ip', ['8.8.8.9', '2002:808:809::1', DE]), [404, 404, 200])
  t.match(
    (await from(app, US, '/ip/explain?format=html', { authorization: 'Bearer t' })).body,
    /Country<\/dt><dd>US.*Network<\/dt><dd>AS15169 &#60;G/,
  )
  t.strictSame(
    (
      await from(
        (await buildApp(t)).get('/geo', async (request) => request.clientIpGeo),
        US,
        '/geo',
      )
    ).json(),
    NOWHERE,
    'and without any',
  )
})

t.test('an IPv6 address in an IPv4 file is unknown, and a rule warns of that', async (t) => {
  t.not(new Reader(readFileSync(REAL_IPV4)).get(DE), null, 'the library alone gives a country')
  const app = await geoApp(t, REAL_IPV4, { filter: { deny: 'country:US' } })
  t.strictSame(await app.geoOf(DE), NOWHERE)
  t.strictSame(await statuses(app, '/ip', [US, US_THROUGH_NAT64]), [404, 404])
  t.match(app.logs[0], { level: 40, msg: 'no country for IPv6' })
})

t.test('a file that answers for a tunnel by the address inside admits nobody by it', async (t) => {
  const record = { country_code: 'US' }
  const app = await geoApp(t, writeDatabase(t, { [US]: record, '2002:808:808::/48': record }), {
    filter: { allow: 'country:US' },
  })
  t.strictSame(await statuses(app, '/ip', [US, '2002:808:808::1', '::808:808']), [200, 404, 404])
  t.match(app.logs[0].msg, 'no country for IPv6')
})

t.test('only the verified address, on demand, once a request', async (t) => {
  const app = await geoApp(t, REAL, { pick: 'leftmost' })
  const rules = { allow: 'internal country:US', deny: 'country:AQ' }
  app.get('/much', { config: { ipFilter: rules }, preHandler: ipGuard(rules) }, async (request) => {
    request.clientIpGeo.country = 'AQ'
    return [request.clientIpAllowed(rules), request.clientIpGeo.country]
  })
  app.get('/ranges-first', { config: { ipFilter: { allow: 'internal country:US' } } }, ok)
  const calls = countLookUps(t)
  for (const url of ['/ip', '/info', '/internal', '/ranges-first']) await from(app, INSIDE, url)
  t.strictSame(await app.geoOf('127.0.0.1', xff('unknown')), NOWHERE)
  t.strictSame(calls(), [])
  t.strictSame((await from(app, '127.0.0.1', '/much', xff(`${DE}, ${US}`))).json(), [true, 'US'])
  t.strictSame(
    calls().map(({ args }) => args),
    [[US]],
  )
})

t.test('mistakes stop start-up', async (t) => {
  const geo = { file: REAL }
  for (const [options, code, message] of [
    [{ filter: { deny: 'country:DE' } }, 'MISSING_DATABASE', /"geo"/],
    [
      { geo, filter: { deny: 'any', except: 'asn:1' } },
      'MISSING_DATABASE',
      /^filter.except.*networks/,
    ],
    [{ geo, filter: { deny: 'country:UK' } }, 'INVALID_RANGE', /Did you mean "country:GB"/],
    [{ geo, filter: { deny: 'country:Germany' } }, 'INVALID_RANGE', /"country:DE"/],
    ...['country:AP', 'country:', 'country:XX', 'country:constructor'].map((deny) => [
      { geo, filter: { deny } },
      'INVALID_RANGE',
      /ISO 3166/,
    ]),
    ...['asn:0', 'asn:x', 'asn:4294967296', 'asn:1.5'].map((deny) => [
      { geo, filter: { deny } },
      'INVALID_RANGE',
      /names no network/,
    ]),
    ...[{ trust: 'country:DE' }, { internal: 'asn:1' }, { ranges: { a: 'country:DE' } }].map(
      (options) => [{ geo, ...options }, 'INVALID_RANGE', /only in "allow"/],
    ),
    [{ geo: { file: undefined } }, 'INVALID_OPTION', /^geo.file/],
  ]) {
    t.match(
      await startupError(options),
      { code: `FST_CLIENT_IP_${code}`, message },
      JSON.stringify(options.filter ?? options),
    )
  }
  t.throws(() => ipGuard({ deny: 'country:UK' }), { message: /GB/ })
  t.equal(await startupError({ filter: { deny: 'country:DE', enabled: false } }), undefined)

  const names = new Intl.DisplayNames('en', { type: 'region', fallback: 'none' })
  t.strictSame(
    [COUNTRIES.size, [...COUNTRIES].filter((code) => names.of(code) === undefined)],
    [250, []],
  )
})

t.test('a bad file stops start-up, with the cause', async (t) => {
  const real = readFileSync(REAL)
  for (const [content, message] of [
    [Buffer.alloc(0), /empty/],
    [gzipSync(real.subarray(0, 1000)), /compressed/],
    [Buffer.from('<html>Forbidden</html>'), /it is text/],
    [real.subarray(0, real.length >> 1), /cut short/],
    [real.subarray(0, -20), /damaged/],
    [real.subarray(1000), /damaged/],
    [Buffer.from(real).fill(0, 100_000, 165_536), /damaged/],
    [database({ [OUTSIDE]: { is_anonymous: 1 } }), /no country or network/],
  ]) {
    t.match(await startupError({ geo: { file: writeDatabase(t, content) } }), {
      code: 'FST_CLIENT_IP_SOURCE_FAILED',
      option: 'geo.file',
      message,
    })
  }
  t.match(await startupError({ geo: { file: `${REAL}.absent` } }), { message: /ENOENT/ })
})

t.test('a refresh takes a good file, and keeps the last one otherwise', async (t) => {
  const file = writeDatabase(t, { [OUTSIDE]: { country_code: 'DE' } })
  const app = await geoApp(t, file, { geo: { refresh: 1 } })
  const warnings = () => app.logs.filter(({ level }) => level === 40)
  for (const [bad, problem, country] of [
    [Buffer.from('<html>'), /text/, 'FR'],
    [{ [OUTSIDE]: { asn: 'AS1' } }, /no longer has a country/, 'IT'],
  ]) {
    const before = await app.geoOf(OUTSIDE)
    app.logs.length = 0
    renameSync(writeDatabase(t, bad), file)
    await until(() => warnings().length > 0)
    t.strictSame(await app.geoOf(OUTSIDE), before)
    renameSync(writeDatabase(t, { [OUTSIDE]: { country_code: country } }), file)
    await until(async () => (await app.geoOf(OUTSIDE)).country === country)
    t.match([warnings().length, warnings()[0]], [1, { problem }])
  }
})

t.test('a look-up that throws refuses, and never reaches the application', async (t) => {
  // So many sound records come first that the check at start-up does not reach the damaged one.
  const sound = Object.fromEntries(
    Array.from({ length: 100 }, (_, host) => [`203.0.1.${host}`, { country_code: 'DE' }]),
  )
  const app = await geoApp(t, writeDatabase(t, { ...sound, [OUTSIDE]: Buffer.from([0, 99]) }))
  const RULES = [
    { deny: 'country:FR' },
    { allow: 'country:unknown' },
    { deny: 'any', except: 'country:unknown' },
  ]
  for (const [index, ipFilter] of RULES.entries()) {
    app.get(`/${index}`, { config: { ipFilter } }, ok)
  }
  app.get('/asked', async (request) => RULES.map((rules) => request.clientIpAllowed(rules)))
  for (const index of RULES.keys()) t.strictSame(await statuses(app, `/${index}`, [OUTSIDE]), [404])
  t.strictSame(
    [(await from(app, OUTSIDE, '/asked')).json(), await app.geoOf(OUTSIDE)],
    [[false, false, false], NOWHERE],
  )
  t.equal(app.logs.find(({ refusal }) => refusal).refusal, 'lookup-failed')
  t.equal(app.logs.filter(({ msg }) => msg.includes('file is damaged')).length, 1)
})

t.test('mmdb-lib loads only when geo is set', async (t) => {
  const program =
    'require("fastify")().register(require("fastify-client-ip")).ready(() => console.log(Object.keys(require.cache).some((path) => path.includes("mmdb-lib"))))'
  t.equal((await runNode(['-e', program])).stdout, 'false\n')
})

t.test('country:EU is the members, and not a record that says "EU"', async (t) => {
  const codes = [...COUNTRIES, 'EU']
  const peers = codes.map((_, host) => `192.0.2.${host}`)
  const records = codes.map((code, index) => [peers[index], { country_code: code }])
  const app = await geoApp(t, writeDatabase(t, Object.fromEntries(records)))
  app.get('/allow', { config: { ipFilter: { allow: 'country:eu' } } }, ok)
  app.get('/deny', { config: { ipFilter: { deny: 'country:EU' } } }, ok)
  const members = 'AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK'
  for (const [url, status] of [
    ['/allow', 200],
    ['/deny', 404],
  ]) {
    const answers = await statuses(app, url, peers)
    t.equal(codes.filter((_, index) => answers[index] === status).join(' '), members, url)
  }
  t.strictSame(await app.geoOf(peers.at(-1)), NOWHERE)
})

t.test('a network under "traits"', async (t) => {
  const traits = { autonomous_system_number: 64500, autonomous_system_organization: 'Example' }
  const app = await geoApp(t, writeDatabase(t, { [US]: { country: { iso_code: 'US' }, traits } }))
  t.strictSame(await app.geoOf(US), { country: 'US', asn: 64500, organization: 'Example' })
})

t.test("the country of a network's owner is not the client's", async (t) => {
  const file = writeDatabase(t, {
    [DE]: { asn: 'AS64500', name: 'Example', country: 'US' },
    [US]: { asn: '64500', name: 'Example', country_code: 'FR' },
  })
  const app = await geoApp(t, [file, REAL])
  t.strictSame(await app.geoOf(DE), { country: 'DE', asn: 64500, organization: 'Example' })
  t.equal((await app.geoOf(US)).country, 'US')
  t.match(await startupError({ geo: { file }, filter: { allow: 'country:US' } }), {
    code: 'FST_CLIENT_IP_MISSING_DATABASE',
  })
})

t.test('each load is logged with its build date, and an old build warns once', async (t) => {
  const DAY = 86_400_000
  let now = Date.parse('2026-04-01')
  t.capture(Date, 'now', () => now)
  const builtOn = (date) =>
    writeDatabase(t, database({ [US]: { country_code: 'US' } }, new Date(date)))
  const file = builtOn('2026-01-01')
  const app = await geoApp(t, file, { geo: { refresh: 1 } })
  const lines = () =>
    app.logs.filter((line) => line.file === file).map(({ level, builtAt }) => [level, builtAt])
  await app.ready()
  t.strictSame(lines(), [[30, '2026-01-01']])
  now += 3 * DAY
  await until(() => lines().length >= 2)
  renameSync(builtOn('2026-04-02'), file)
  await until(() => lines().length >= 3)
  renameSync(builtOn('2025-01-01'), file)
  await until(() => lines().length >= 5)
  t.strictSame(lines(), [
    [30, '2026-01-01'],
    [40, '2026-01-01'],
    [30, '2026-04-02'],
    [30, '2025-01-01'],
    [40, '2025-01-01'],
  ])

  const old = await geoApp(t, builtOn('2025-01-01'))
  await old.ready()
  t.match(old.logs.at(-1), { level: 40, msg: /2025-01-01, more than three months ago/ })
})

t.test('a load gives way to other work while it samples the records', async (t) => {
  const { getWithPrefixLength } = Reader.prototype
  let inThisTurn = 0
  let most = 0
  t.capture(Reader.prototype, 'getWithPrefixLength', function (ip) {
    if (inThisTurn === 0) setImmediate(() => (inThisTurn = 0))
    most = Math.max(most, ++inThisTurn)
    return getWithPrefixLength.call(this, ip)
  })
  await geoApp(t, REAL)
  t.ok(most > 0 && most <= 32, `${most} look-ups in one turn`)
})

t.test('damage is found where two pieces of the search tree meet', async (t) => {
  const damaged = readFileSync(REAL).fill(0, 2 ** 20 - 6, 2 ** 20 + 6)
  t.match(await startupError({ geo: { file: writeDatabase(t, damaged) } }), {
    message: /search tree/,
  })
})
