const t = require('tap')
const { version } = require('../../package.json')
const { xff } = require('../helpers/app')
const { connect, request, serve, until } = require('../helpers/network')
const { spawnService } = require('../helpers/programs')
const { startService } = require('../helpers/service')

const CLIENT = '203.0.113.7'
const OTHER = '198.51.100.9'
const PROBES = ['/healthz', '/livez', '/readyz', '/version']
const proxied = { TRUSTED_PROXIES: '127.0.0.1' }

async function client(t, variables, start = startService) {
  const service = await start(t, variables)
  return Object.assign(
    (path, headers, method) => request({ port: service.port, path, headers, method }),
    { service },
  )
}

t.test('with no variables it echoes the peer', async (t) => {
  const get = await client(t, { ALLOW: '', DENY: ' ' })
  for (const path of ['/', '/ip', '/?x=1']) {
    t.has(
      await get(path, xff(CLIENT)),
      {
        status: 200,
        body: '127.0.0.1',
        headers: { 'access-control-allow-origin': '*', 'x-ratelimit-limit': '60' },
      },
      path,
    )
  }
  t.equal((await get('/?format=json')).body, '{"ip":"127.0.0.1"}')
  t.has(await get('/', {}, 'HEAD'), { status: 200, body: '' })
  for (const method of ['POST', 'PUT', 'DELETE', 'OPTIONS', 'PURGE']) {
    t.has(await get('/', {}, method), { status: 405, headers: { allow: 'GET, HEAD' } }, method)
  }
  for (const target of [
    'http://echo.example',
    'http://echo.example/?x=1',
    'HTTPS://echo.example:1/ip',
  ]) {
    t.has(
      await get(target),
      { body: '127.0.0.1', headers: { 'access-control-allow-origin': '*' } },
      target,
    )
    t.equal((await get(target, {}, 'POST')).status, 405)
  }
  t.equal((await get('/ip/explain')).status, 404)
  t.equal((await get('/version')).body, `version: ${version}\nnode: ${process.version}\n`)
})

t.test('behind trusted proxies', async (t) => {
  const get = await client(t, { ...proxied, EXPLAIN_TOKEN: 'token' })
  t.equal(
    (await get('/', { 'x-real-ip': CLIENT, ...xff(OTHER) })).body,
    CLIENT,
    'x-real-ip comes first',
  )
  t.equal((await get('/?logged', xff(`${OTHER}, ${CLIENT}`))).body, CLIENT, 'not the leftmost')
  t.equal((await get('/', xff('nonsense'))).status, 500)
  t.equal((await get('/ip/explain', xff(CLIENT))).status, 404)
  t.equal(
    JSON.parse((await get('/ip/explain', { ...xff(CLIENT), authorization: 'Bearer token' })).body)
      .ip,
    CLIENT,
  )
  const line = await until(() => get.service.logs().find(({ req }) => req?.url === '/?logged'))
  t.has(line.req, { method: 'GET', remoteAddress: CLIENT }, 'the access log names the client')
})

t.test('the header, pick, hops and presets', async (t) => {
  const headers = {
    ...xff(`192.0.2.1, ${OTHER}, 192.0.2.3`),
    'cf-connecting-ip': CLIENT,
    'x-key': 'new',
  }
  for (const [variables, expected] of [
    [{ ...proxied, HEADER: 'CF-Connecting-IP' }, CLIENT],
    [{ ...proxied, PICK: 'leftmost' }, '192.0.2.1'],
    [{ ...proxied, HOPS: 2 }, OTHER],
    [{ PRESETS: 'cloudflare-tunnel', SECRET_HEADER: 'x-key', SECRET: 'old,new' }, CLIENT],
    [{ PRESETS: 'cloudflare-tunnel', SECRET_HEADER: 'x-key', SECRET: 'old' }, '127.0.0.1'],
    [{ ...proxied, PRESETS: 'cloudflare' }, '192.0.2.3'],
  ]) {
    t.equal(
      (await (await client(t, variables))('/', headers)).body,
      expected,
      JSON.stringify(variables),
    )
  }
})

t.test('the lists, and forward auth under them', async (t) => {
  const get = await client(t, { ...proxied, ALLOW: '203.0.113.0/24', DENY: '203.0.113.66' })
  t.has(await get('/check', xff(CLIENT)), { status: 200, headers: { 'x-real-ip': CLIENT } })
  t.equal((await get('/', xff(CLIENT))).body, CLIENT)
  for (const headers of [
    xff(OTHER),
    xff('203.0.113.66'),
    xff('nonsense'),
    { 'x-real-ip': CLIENT, ...xff(OTHER) },
  ]) {
    for (const path of ['/', '/check']) {
      t.equal((await get(path, headers)).status, 403, `${path} ${JSON.stringify(headers)}`)
    }
  }
  for (const path of PROBES) t.equal((await get(path, xff(OTHER))).status, 200, path)
})

t.test('the rate limit', async (t) => {
  const get = await client(t, { ...proxied, RATE_LIMIT: 2 })
  const statuses = []
  for (const value of ['2001:db8::1', '2001:db8::2', `${OTHER}, 2001:db8::3`, '2001:db8:0:1::1']) {
    statuses.push((await get('/', xff(value))).status)
  }
  t.strictSame(statuses, [200, 200, 429, 200], 'one allowance for each /64')
  t.match(await get('/ip', xff('2001:db8::4')), {
    status: 429,
    headers: {
      'retry-after': /^[1-9]\d*$/,
      'access-control-allow-origin': '*',
      'access-control-expose-headers': 'retry-after',
    },
  })
  for (const path of [...PROBES, '/check']) {
    t.equal((await get(path, xff('2001:db8::1'))).status, 200, path)
  }

  const unlimited = await client(t, { RATE_LIMIT: 0 })
  const answers = await Promise.all(Array.from({ length: 70 }, () => unlimited('/')))
  t.ok(answers.every(({ status }) => status === 200))
})

t.test('guesses at the explain token are rate limited', async (t) => {
  const get = await client(t, { ...proxied, EXPLAIN_TOKEN: 'token', RATE_LIMIT: 2 })
  const statuses = []
  for (const guess of ['a', 'b', 'c', 'token']) {
    statuses.push(
      (await get('/ip/explain', { ...xff(CLIENT), authorization: `Bearer ${guess}` })).status,
    )
  }
  t.strictSame(statuses, [404, 404, 429, 429])
})

t.test('pipelined requests leave the gauge when their client hangs up', async (t) => {
  const get = await client(t, { GATEWAY_TARGET: (await serve(t, () => {})).url }, spawnService)
  const gaugeReaches = (count) =>
    until(async () => (await get('/metrics')).body.includes(`echoip_inflight_requests ${count}\n`))
  const socket = await connect({ port: get.service.port })
  socket.write('GET /slow HTTP/1.1\r\nHost: test\r\n\r\n'.repeat(20))
  await gaugeReaches(21)
  socket.resetAndDestroy()
  await gaugeReaches(1)
  t.equal(get.service.output.stderr, '')
})

t.test('metrics', async (t) => {
  const get = await client(t, { ...proxied, RATE_LIMIT: 1, DENY: OTHER })
  await get('/')
  await get('/')
  await get('/', xff(OTHER))
  await get('/missing', xff(CLIENT))
  t.equal((await get('/metrics', xff(CLIENT))).status, 404, 'internal-only')
  const { body, headers } = await get('/metrics')
  t.match(headers['content-type'], 'version=0.0.4')
  t.has(Object.fromEntries(body.split('\n').map((line) => line.split(' '))), {
    'echoip_requests_total{class="all"}': '5',
    'echoip_requests_total{class="2xx"}': '1',
    'echoip_requests_total{class="4xx"}': '4',
    'echoip_resolutions_total{status="direct"}': '2',
    'echoip_resolutions_total{status="forwarded"}': '3',
    'echoip_refusals_total{reason="rate-limit"}': '1',
    'echoip_refusals_total{reason="forbidden"}': '1',
    'echoip_refusals_total{reason="hidden"}': '1',
    echoip_inflight_requests: '1',
    echoip_request_duration_seconds_count: '5',
    'echoip_request_duration_seconds_bucket{le="+Inf"}': '5',
  })
  const buckets = [
    ...body.matchAll(/^echoip_request_duration_seconds_bucket\{le="(.*)"\} (\d+)$/gm),
  ]
  t.strictSame(
    buckets.map(([, bound]) => bound),
    ['0.0001', '0.001', '0.005', '0.01', '0.05', '0.1', '0.5', '1', '+Inf'],
  )
  t.ok(
    buckets.every(([, , count], index) => Number(count) >= Number(buckets[index - 1]?.[2] ?? 0)),
    'buckets are cumulative',
  )
})

t.test('metrics on their own port', async (t) => {
  const get = await client(t, { METRICS_PORT: 0 })
  t.equal((await get('/metrics')).status, 404)
  const scrape = (headers) => request({ port: get.service.metricsPort, path: '/metrics', headers })
  t.match((await scrape()).body, 'echoip_requests_total{class="all"} 1\n')
  t.equal((await scrape(xff(CLIENT))).status, 404)
})
