const dns = require('node:dns/promises')
const { readFileSync, renameSync, truncateSync, writeFileSync } = require('node:fs')
const http = require('node:http')
const { join } = require('node:path')
const timers = require('node:timers/promises')
const t = require('tap')
const { buildApp, from, listen, startupError, xff } = require('../../helpers/app')
const { request, serve, tempDir, until } = require('../../helpers/network')
const { runNode } = require('../../helpers/programs')
const { HOUR, watchLongTimers } = require('../../helpers/timers')

const CLIENT = '203.0.113.7'
const trusts = async (app, peer) => (await from(app, peer, '/info', xff(CLIENT))).json().peerTrusted
const failures = (app) => app.logs.filter(({ msg }) => msg.includes('keeping the last good list'))

const VENDOR_BODIES = {
  cloudflare: {
    success: true,
    errors: [],
    result: { ipv4_cidrs: ['192.0.2.0/24'], ipv6_cidrs: ['2001:db8::/32'], etag: 'e' },
  },
  fastly: { addresses: ['192.0.2.0/24'], ipv6_addresses: ['2001:db8::/32'] },
  cloudfront: {
    syncToken: '1',
    prefixes: [
      { ip_prefix: '198.51.100.0/24', region: 'GLOBAL', service: 'CLOUDFRONT' },
      { ip_prefix: '192.0.2.0/24', region: 'me-central-1', service: 'CLOUDFRONT_ORIGIN_FACING' },
    ],
    ipv6_prefixes: [
      { ipv6_prefix: '2001:db8::/32', region: 'GLOBAL', service: 'CLOUDFRONT_ORIGIN_FACING' },
    ],
  },
}
const serveVendors = (t) =>
  serve(t, ({ url }, response) =>
    response.end(JSON.stringify(VENDOR_BODIES[url.slice(1)] ?? { success: false })),
  )

t.test('ipRanges.set applies everywhere, on a connection that is already open', async (t) => {
  const app = await buildApp(t, {
    trust: 'proxy',
    internal: 'staff',
    ranges: { proxy: [], staff: 'office', office: '192.0.2.1' },
  })
  const port = await listen(app)
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
  t.teardown(() => agent.destroy())
  let connections = 0
  app.server.on('connection', () => connections++)
  const get = (path) => request({ port, path, agent, headers: xff(CLIENT) })

  t.equal((await get('/ip')).body, '127.0.0.1')
  app.ipRanges.set('Proxy', 'loopback')
  t.equal((await get('/ip')).body, CLIENT)
  t.equal((await get('/internal')).status, 404)
  app.ipRanges.set('office', [CLIENT])
  t.equal((await get('/internal')).status, 200)
  app.ipRanges.set('office', [])
  t.equal((await get('/internal')).status, 404)
  t.equal(connections, 1)
})

t.test('a bad ipRanges.set throws and changes nothing', async (t) => {
  const app = await buildApp(t, {
    trust: 'proxy 128.0.0.0/1',
    ranges: { proxy: 'inner', inner: '10.0.0.1' },
  })
  for (const [name, ranges, code] of [
    ['inner', '10.0.0.2 10.0.0.300', 'INVALID_RANGE'],
    ['inner', 'proxy', 'INVALID_RANGE'],
    ['inner', '0.0.0.0/1', 'TRUSTS_EVERYONE'],
    ['inner', undefined, 'INVALID_OPTION'],
    ['iner', '10.0.0.2', 'UNKNOWN_LIST'],
    ['loopback', '10.0.0.2', 'UNKNOWN_LIST'],
    ['internal', '10.0.0.2', 'UNKNOWN_LIST'],
  ]) {
    t.throws(() => app.ipRanges.set(name, ranges), { code: `FST_CLIENT_IP_${code}` })
    t.strictSame([await trusts(app, '10.0.0.1'), await trusts(app, '10.0.0.2')], [true, false])
  }
})

t.test('a file is loaded and refreshed', async (t) => {
  const file = join(tempDir(t), 'proxies.txt')
  writeFileSync(file, '192.0.2.1\n')
  const app = await buildApp(t, { trust: 'proxy', ranges: { proxy: { file, refresh: 5 } } })
  t.ok(await trusts(app, '192.0.2.1'))
  writeFileSync(`${file}.new`, '192.0.2.2\n')
  renameSync(`${file}.new`, file)
  await until(() => trusts(app, '192.0.2.2'))
  t.notOk(await trusts(app, '192.0.2.1'))
})

t.test('a host name is resolved and refreshed', async (t) => {
  t.ok(
    await trusts(
      await buildApp(t, { trust: 'proxy', ranges: { proxy: { hostname: 'localhost' } } }),
      '127.0.0.1',
    ),
  )

  // A name that moves needs a name server, so this part stands in for the system resolver.
  let records = [{ address: '192.0.2.1' }, { address: 'fe80::1%eth0' }]
  t.capture(
    dns,
    'lookup',
    async () => records ?? Promise.reject(new Error('getaddrinfo ENOTFOUND')),
  )
  const app = await buildApp(t, {
    trust: 'proxy',
    ranges: { proxy: { hostname: 'nginx', refresh: 5 } },
  })
  t.ok(await trusts(app, 'fe80::1'))
  records = [{ address: '192.0.2.2' }]
  await until(() => trusts(app, '192.0.2.2'))
  records = undefined
  await until(() => failures(app).length > 0)
  t.strictSame([await trusts(app, '192.0.2.1'), await trusts(app, '192.0.2.2')], [false, true])
  await app.close()
})

async function checkFailedRefreshes(t, cases) {
  const { setTimeout: pause } = timers
  let cancelledPauses = 0
  t.capture(timers, 'setTimeout', (...args) =>
    pause(...args).catch((error) => {
      cancelledPauses++
      throw error
    }),
  )
  const fetches = t.capture(globalThis, 'fetch', fetch)
  const good = (response) => response.end('192.0.2.1')
  let answer = good
  let requests = 0
  const { url } = await serve(t, (request, response) => answer(response, ++requests))
  const app = await buildApp(t, {
    trust: 'proxy',
    ranges: { proxy: { url: `${url}/list?token=hunter2`, refresh: 2, timeout: HOUR } },
  })

  for (const [bad, problem, attempts = 3] of cases) {
    app.logs.length = 0
    answer = bad
    await until(() => failures(app).length > 0)
    const seen = requests
    await until(() => requests >= seen + attempts)
    t.match(failures(app), [{ level: 40, list: 'proxy', source: `${url}/list`, problem }])
    t.equal(failures(app).length, 1)
    t.notMatch(JSON.stringify(app.logs), 'hunter2')
    t.strictSame([await trusts(app, '192.0.2.1'), await trusts(app, '192.0.2.2')], [true, false])
    answer = good
    await until(() => app.logs.some(({ msg }) => msg === 'range list is loading again'))
  }

  await app.close()
  await until(() => cancelledPauses > 0)
  // Reading the calls forgets them.
  fetches()
  await timers.setImmediate()
  t.strictSame([cancelledPauses, fetches().length], [1, 0], 'refreshing stops on close')
}

t.test('a failed refresh keeps the last good list, and logs once', (t) =>
  checkFailedRefreshes(t, [
    [(response) => response.writeHead(503).end('192.0.2.2'), /HTTP 503/],
    [(response) => response.end('<html>Just a moment</html>'), /HTML/],
    [(response) => response.end('\n'), /empty/],
    [(response) => response.end('192.0.2.2\nnonsense'), /line 2/],
    [(response) => response.end('0.0.0.0/1\n128.0.0.0/1'), /cover all of IPv4/],
    [
      (response) => response.writeHead(302, { location: 'http://127.0.0.1:1/' }).end(),
      /another origin/,
    ],
    [(response) => response.writeHead(302, { location: '/again' }).end(), /more than 3 times/],
    [
      (response) =>
        response
          .writeHead(200, { 'content-length': 99 })
          .write('192.0.2.2', () => response.destroy()),
      /terminated|closed/,
    ],
    [(response) => response.end(Buffer.alloc(33 * 2 ** 20, '\n')), /larger than 32 MiB/, 0],
  ]),
)

t.test('so does one that stalls', (t) => {
  const expireShortest = watchLongTimers(t)
  const stall = (response) => response.write('192.0.2.2\n', expireShortest)
  return checkFailedRefreshes(t, [[stall, /timed out/, 0]])
})

t.test('a first load that fails stops start-up', async (t) => {
  const directory = tempDir(t)
  const file = (name, content) => {
    writeFileSync(join(directory, name), content)
    return join(directory, name)
  }
  const huge = file('huge.txt', '')
  truncateSync(huge, 129 * 2 ** 20)
  const { url } = await serve(t, (request, response) => response.writeHead(404).end())
  for (const [source, message] of [
    [{ file: join(directory, 'absent.txt') }, /absent\.txt: ENOENT/],
    [{ file: directory }, /not a regular file/],
    [{ file: file('bad.txt', '192.0.2.1\n192.0.2\n') }, /bad\.txt: line 2/],
    [{ file: huge }, /larger than 128 MiB/],
    [{ url }, /HTTP 404/],
  ]) {
    t.match(await startupError({ ranges: { list: source } }), {
      code: 'FST_CLIENT_IP_SOURCE_FAILED',
      option: 'ranges.list',
      message,
    })
  }

  const ranges = { list: { file: file('all.txt', '0.0.0.0/0') } }
  t.match(await startupError({ trust: 'list', hops: 1, ranges }), {
    code: 'FST_CLIENT_IP_TRUSTS_EVERYONE',
  })
  t.match(await startupError({ proxyProtocol: { trust: 'list' }, ranges }), {
    code: 'FST_CLIENT_IP_TRUSTS_EVERYONE',
  })
  t.equal(await startupError({ filter: { allow: 'list' }, ranges }), undefined)
})

t.test("each vendor's format, from a mirror", async (t) => {
  const { url } = await serveVendors(t)
  for (const [name, bundledPeer] of [
    ['cloudflare', '173.245.48.9'],
    ['fastly', '151.101.0.9'],
    ['cloudfront', '3.29.57.1'],
  ]) {
    const peers = ['192.0.2.9', '2001:db8::9', '198.51.100.9', bundledPeer]
    const trusted = (app) => Promise.all(peers.map((peer) => trusts(app, peer)))
    t.strictSame(
      await trusted(
        await buildApp(t, { proxies: [name], ranges: { [name]: { url: `${url}/${name}` } } }),
      ),
      [true, true, false, false],
      name,
    )

    const fallback = await buildApp(t, {
      proxies: [name],
      ranges: { [name]: { url: `${url}/broken` } },
    })
    t.strictSame(await trusted(fallback), [false, false, false, true], 'the bundled copy stands in')
    t.equal(failures(fallback).length, 1)
  }
})

t.test('a vendor is asked only when refresh is set', async (t) => {
  const calls = t.capture(globalThis, 'fetch', async () => Response.json(VENDOR_BODIES.fastly))
  await (await buildApp(t, { proxies: ['fastly'] })).ready()
  t.strictSame(calls(), [])
  t.ok(
    await trusts(
      await buildApp(t, { proxies: ['fastly'], ranges: { fastly: { refresh: 86_400_000 } } }),
      '192.0.2.9',
    ),
  )
  t.strictSame(
    calls().map(({ args }) => String(args[0])),
    ['https://api.fastly.com/public-ip-list'],
  )
})

t.test('a refresh timer does not keep the process alive', async (t) => {
  const program = `require('fastify')().register(require('fastify-client-ip'), { ranges: { a: { hostname: 'localhost', refresh: 60000 } } }).ready(console.log)`
  t.match(await runNode(['-e', program], { timeout: 30_000 }), {
    code: 0,
    stdout: /^(null|undefined)/,
  })
})

t.test('the update script', async (t) => {
  const { url } = await serveVendors(t)
  const output = join(tempDir(t), 'bundled.json')
  const update = (fastly) =>
    runNode([
      'build/scripts/update-ranges.js',
      '--output',
      output,
      '--cloudflare',
      `${url}/cloudflare`,
      '--cloudfront',
      `${url}/cloudfront`,
      '--fastly',
      `${url}/${fastly}`,
    ])
  t.equal((await update('fastly')).code, 0)
  const written = readFileSync(output, 'utf8')
  const list = { date: /^\d{4}-\d\d-\d\d$/, ranges: ['192.0.2.0/24', '2001:db8::/32'] }
  t.match(JSON.parse(written), { cloudflare: list, cloudfront: list, fastly: list })
  t.match(await update('broken'), { code: 1, stderr: /^fastly: / })
  t.equal(readFileSync(output, 'utf8'), written)
})
