const { inspect } = require('node:util')
const t = require('tap')
const { Value } = require('@sinclair/typebox/value')
const clientIp = require('fastify-client-ip')
const { bareApp, buildApp, startupError } = require('../../helpers/app')

const trust = 'loopback'

const MISTAKES = {
  UNKNOWN_OPTION: [
    [{ trusted: trust }, 'trusted', 'Did you mean "trust"?'],
    [{ trustProxy: true }, 'trustProxy', 'Use "trust"'],
    [{ config: { internalOnly: true } }, 'config', 'config of a route'],
    [{ trust, edge: true }, 'edge', '"proxies"'],
    [{ trusted: undefined }, 'trusted', 'no such option'],
    [{ proxies: [{ trust, hop: 1 }] }, 'proxies[0].hop', 'Did you mean "hops"?'],
    [{ filter: { alow: trust } }, 'filter.alow', 'Did you mean "allow"?'],
    [{ ranges: { office: { path: 'x' } } }, 'ranges.office.path', 'file, url, hostname, refresh'],
    [{ proxyProtocol: { trsut: trust } }, 'proxyProtocol.trsut', 'Did you mean "trust"?'],
  ],
  INVALID_OPTION: [
    [
      { trust: 2 },
      'trust',
      'but got 2. Name the addresses that your proxy connects from, and put any count in "hops"',
    ],
    [{ trust: true }, 'trust', 'but got true'],
    [{ trust: null }, 'trust', 'but got null'],
    [{ trust: [trust, 5] }, 'trust[1]', 'but got 5'],
    [{ trust: [undefined] }, 'trust[0]', 'but got nothing'],
    [{ trust, hops: 0 }, 'hops', 'from 1 to 64, but got 0'],
    [{ trust, hops: '2' }, 'hops', 'but got "2"'],
    [{ trust, hops: NaN }, 'hops', 'but got NaN'],
    [{ trust, header: 'x forwarded' }, 'header', 'a header name, but got "x forwarded"'],
    [{ trust, header: [] }, 'header', 'an empty array'],
    [{ trust, pick: 'leftmots' }, 'pick', 'Did you mean "leftmost"?'],
    [{ trust, secret: { header: 'x-key', value: '' } }, 'secret.value', 'non-empty'],
    [{ trust, secret: { header: 'x-key', value: undefined } }, 'secret.value', 'but got nothing'],
    [{ trust, secret: { header: 'x-key', value: [] } }, 'secret.value', 'at least one'],
    [{ proxies: 'cloudflare' }, 'proxies', 'an array'],
    [{ proxies: ['cloudflair'] }, 'proxies[0]', 'Did you mean "cloudflare"?'],
    [{ proxies: [{ header: 'x-real-ip' }] }, 'proxies[0].trust', 'missing'],
    [{ proxies: [{ trust, header: ['a', 'b'] }] }, 'proxies[0].header', 'but got an array'],
    [{ proxies: ['azure-front-door'] }, 'proxies[0].secret', 'x-azure-fdid'],
    [
      { proxies: [{ preset: 'azure-front-door', secret: { header: 'x-other', value: 'id' } }] },
      'proxies[0].secret',
      'x-azure-fdid',
    ],
    [{ onUnresolved: null }, 'onUnresolved', '"null", "peer", "reject"'],
    [{ override: ['ip', 'hostname'] }, 'override[1]', '"hostname"'],
    [{ echo: { path: 'ip' } }, 'echo.path', 'starts with "/"'],
    [{ explain: { token: '' } }, 'explain.token', 'non-empty'],
    [{ ipv6Subnet: 31 }, 'ipv6Subnet', '32 to 128'],
    [{ onRefused: 403 }, 'onRefused', 'a function, but got 403'],
    [{ filter: {} }, 'filter', 'no ranges'],
    [{ filter: { allow: trust, status: 401 } }, 'filter.status', '404, 403'],
    [{ ranges: { Private: trust } }, 'ranges.Private', 'taken'],
    [{ ranges: { a: trust, A: trust } }, 'ranges.A', 'taken'],
    [{ ranges: { '10.0.0.1': trust } }, 'ranges', 'cannot name a list'],
    [{ ranges: { office: undefined } }, 'ranges.office', 'but got nothing'],
    [{ ranges: { office: {} } }, 'ranges.office', 'empty'],
    [{ ranges: { office: { url: 'http://lists.example/a' } } }, 'ranges.office.url', 'Use https'],
    [
      { ranges: { office: { url: 'http://127.0.0.1.example/a' } } },
      'ranges.office.url',
      'Use https',
    ],
    [{ ranges: { office: { url: 'lists.txt' } } }, 'ranges.office.url', 'not a URL'],
    [{ ranges: { office: { hostname: '0x7f.1' } } }, 'ranges.office.hostname', 'not a host name'],
    [
      { ranges: { office: { file: 'a', refresh: 2 ** 31 } } },
      'ranges.office.refresh',
      '2147483648',
    ],
    [{ ranges: { cloudflare: { refresh: 3600 } } }, 'ranges.cloudflare.refresh', 'too often'],
    [{ ranges: { a: { feed: 'github-hook' } } }, 'ranges.a.feed', 'Did you mean "github-hooks"?'],
    [{ ranges: { a: { feed: 'aws' } } }, 'ranges.a.select', 'anyone can rent'],
    [{ ranges: { a: { feed: 'azure', select: 'x' } } }, 'ranges.a', 'no stable address'],
    [
      { ranges: { a: { feed: 'spamhaus-drop', refresh: 3_599_999 } } },
      'ranges.a.refresh',
      'Use 3600000 or more',
    ],
    [{ ranges: { a: { file: 'a', parse: 'json' } } }, 'ranges.a.parse', 'a function'],
    [{ ranges: { a: { file: 'a', column: 0 } } }, 'ranges.a.column', 'from 1'],
    [{ proxyProtocol: true }, 'proxyProtocol', '{ trust, others, timeout }'],
    [{ proxyProtocol: {} }, 'proxyProtocol.trust', 'but got nothing'],
    [{ proxyProtocol: { trust: '' } }, 'proxyProtocol.trust', 'empty'],
  ],
  CONFLICTING_OPTIONS: [
    [{ hops: 1 }, 'hops', 'without "trust"'],
    [{ required: true }, 'required', 'without "trust"'],
    [{ pick: 'leftmost' }, 'pick', 'without "trust"'],
    [{ secret: { header: 'x-key', value: 'v' } }, 'secret', 'without "trust"'],
    [{ trust, proxies: [] }, 'trust', '"proxies"'],
    [{ pick: 'leftmost', proxies: [{ trust }] }, 'pick', '"proxies"'],
    [{ trust, header: 'Cookie' }, 'header', 'credential'],
    [
      { proxies: [{ trust, header: 'x-key', secret: { header: 'X-Key', value: 'v' } }] },
      'proxies[0].header',
      'credential',
    ],
    [{ ranges: { office: { file: 'a', hostname: 'b' } } }, 'ranges.office', 'only one'],
    [{ ranges: { a: { file: 'a', feed: 'gptbot', column: 1 } } }, 'ranges.a', 'only one'],
    [
      { ranges: { a: { file: 'a', feed: 'gptbot', select: 'x' } } },
      'ranges.a.select',
      'nothing to select',
    ],
    [{ ranges: { a: { file: 'a', cache: './a' } } }, 'ranges.a.cache', 'overwritten'],
    [
      {
        ranges: { a: { url: ['http://127.0.0.1:1/', 'http://127.0.0.1:2/'], headers: { a: 'b' } } },
      },
      'ranges.a.headers',
      'more than one origin',
    ],
  ],
  INVALID_RANGE: [
    [{ trust: 'localhost' }, 'trust', 'Did you mean "loopback"?'],
    [{ trust: 'proxy.example' }, 'trust', '{ hostname }'],
    [{ trust: '__proto__' }, 'trust', 'neither a range'],
    [{ trust: '010.0.0.1' }, 'trust', 'some read 8.0.0.1'],
    [{ trust: '0x7f.1' }, 'trust', 'some read 127.0.0.1'],
    [{ trust: '127.1' }, 'trust', 'four decimal numbers'],
    [{ trust: '2130706433' }, 'trust', 'four decimal numbers'],
    [{ trust: '10.0.0.0/0.255.255.255' }, 'trust', 'inverse mask'],
    [{ trust: '10.0.0.0/0.0.0.0' }, 'trust', 'inverse mask'],
    [{ trust: '10.0.0.0/' }, 'trust', '0 to 32'],
    [{ trust: '10.0.0.0/08' }, 'trust', '0 to 32'],
    [{ trust: '::/129' }, 'trust', '0 to 128'],
    [{ trust: '10.*.0.*' }, 'trust', 'wildcard'],
    [{ trust: '10.0.0.1:80' }, 'trust', 'ports'],
    [{ trust: 'fe80::1%eth0' }, 'trust', 'zones'],
    [{ trust: '10.0.0.9-10.0.0.1' }, 'trust', 'lower address first'],
    [{ trust: '2001:db8::9-2001:db8::1' }, 'trust', 'lower address first'],
    [{ trust: '10.0.0.1-::1' }, 'trust', 'Both ends'],
    [{ trust: '10.0.0.1\u001b[2J' }, 'trust', '\\u{1b}'],
    [{ filter: { allow: 'unix' } }, 'filter.allow', 'only in "trust"'],
    [{ filter: { deny: 'nowhere', enabled: false } }, 'filter.deny', 'nowhere'],
    [{ internal: 'internal' }, 'internal', 'refers to itself'],
    [{ ranges: { a: 'b', b: 'a' } }, 'ranges.b', 'refers to itself'],
  ],
  TRUSTS_EVERYONE: [
    [{ trust: 'any' }, 'trust', 'all of IPv4'],
    [{ trust: '::/0' }, 'trust', 'all of IPv6'],
    [{ trust: '::/1 8000::/1' }, 'trust', 'all of IPv6'],
    [{ trust: '2000::/3' }, 'trust', 'all of IPv6'],
    [{ trust: '::ffff:0:0/96' }, 'trust', 'all of IPv4'],
    [{ trust: '1.0.0.0-223.255.255.255' }, 'trust', 'all of IPv4'],
    [
      { trust: 'low high', ranges: { low: '0.0.0.0/1', high: '128.0.0.0/1' } },
      'trust',
      'all of IPv4',
    ],
    [{ trust: 'internal', internal: 'any' }, 'trust', 'all of IPv4'],
    [{ proxies: [{ preset: 'cloudflare', trust: 'any' }] }, 'proxies[0].trust', '"hops"'],
    [{ proxies: ['cloudflare'], ranges: { cloudflare: 'any' } }, 'proxies[0].trust', 'all of IPv4'],
  ],
  EMPTY_ALLOW: [
    [{ filter: { allow: '' } }, 'filter.allow', 'empty'],
    [{ filter: { allow: undefined } }, 'filter.allow', 'Is a variable unset?'],
    [{ filter: { allow: ' , ' } }, 'filter.allow', 'empty'],
    [{ filter: { allow: undefined, deny: trust } }, 'filter.allow', 'empty'],
    [{ filter: { allow: 'office' }, ranges: { office: '' } }, 'filter.allow', 'empty'],
    [{ internal: [] }, 'internal', 'empty'],
  ],
}

for (const [kind, mistakes] of Object.entries(MISTAKES)) {
  t.test(kind, async (t) => {
    for (const [options, option, text] of mistakes) {
      const error = await startupError(options)
      t.strictSame(
        [error?.code, error?.option],
        [`FST_CLIENT_IP_${kind}`, option],
        inspect(options, { breakLength: Infinity }),
      )
      t.match(error?.message, text)
    }
  })
}

t.test('options that look odd but are sound', async (t) => {
  for (const options of [
    undefined,
    { trust: undefined },
    { trust: '', header: 'x-real-ip' },
    { trust: 'any', hops: 1 },
    { trust: '0.0.0.0/1' },
    { proxies: [] },
    { proxyProtocol: { trust: 'any' } },
    { filter: { deny: '' } },
    { filter: { allow: '', enabled: false } },
    { filter: { allow: 'any' } },
    { trust: 'LoopBack,\nUniqueLocal  Office', ranges: { OFFICE: 'later', later: '192.0.2.0/24' } },
  ]) {
    t.equal(await startupError(options), undefined, inspect(options))
  }
})

t.test('no message shows a credential', async (t) => {
  for (const options of [
    { trust, secret: 'hunter2' },
    { trust, secret: { header: 'x-key', value: 'hunter2\n' } },
    { trust, secret: { header: 'x-key', value: ['ok', ' hunter2'] } },
    { trust, secret: { header: 'x-key', valeu: 'hunter2' } },
    { proxies: [{ trust, secret: 'hunter2' }] },
    { explain: 'hunter2' },
    { explain: { token: 'hunter2 ' } },
    { ranges: { a: { url: 'https://user:hunter2@lists.example/' } } },
    { ranges: { a: { url: 'http://lists.example/?key=hunter2' } } },
    { ranges: { a: { url: 'http://127.0.0.1:1/', headers: { authorization: 'hunter2\n' } } } },
    { ranges: { a: { url: 'http://127.0.0.1:1/', headers: { 'authorization: hunter2': 'x' } } } },
    { ranges: { a: { url: 'http://127.0.0.1:1/', headers: 'hunter2' } } },
    { ranges: { a: 'https://lists.example/?key=hunter2' } },
  ]) {
    const error = await startupError(options)
    t.match(error.code, /^FST_CLIENT_IP_/)
    t.notMatch(inspect(error), 'hunter2')
  }
})

t.test("the caller's object is not changed", async (t) => {
  const freeze = (value) =>
    typeof value === 'object' ? Object.freeze(Object.values(value).map(freeze) && value) : value
  const options = freeze({
    proxies: [
      'cloudflare',
      { trust: ['loopback'], header: 'X-Real-IP', secret: { header: 'X-Key', value: ['a'] } },
    ],
    filter: { deny: ['192.0.2.1'] },
    echo: { config: { ipFilter: false } },
  })
  const before = structuredClone(options)
  t.equal((await (await buildApp(t, options)).inject('/ip')).statusCode, 200)
  t.strictSame(options, before)
})

t.test('a second registration is refused', async (t) => {
  const app = bareApp(t)
    .register(clientIp)
    .register(async (child) => child.register(clientIp))
  await t.rejects(app.ready(), { code: 'FST_CLIENT_IP_ALREADY_REGISTERED' })
})

t.test('the exported schema validates options', async (t) => {
  t.ok(Value.Check(clientIp.optionsSchema, { proxies: ['fly', { trust }] }))
  t.notOk(Value.Check(clientIp.optionsSchema, { proxies: ['flies'] }))
})

t.test('createResolver refuses what it cannot do', async (t) => {
  for (const options of [
    { filter: { allow: trust } },
    { proxyProtocol: { trust } },
    { onUnresolved: 'reject' },
    { ranges: { a: { file: 'a' } } },
  ]) {
    t.throws(() => clientIp.createResolver(options), {
      code: 'FST_CLIENT_IP_INVALID_OPTION',
      message: /only the Fastify plugin/,
    })
  }
  t.throws(() => clientIp.createResolver(null), {
    code: 'FST_CLIENT_IP_INVALID_OPTION',
    option: 'options',
  })
})

t.test('proxyProtocol stops start-up on Bun', async (t) => {
  process.versions.bun = '1.4.5'
  t.teardown(() => delete process.versions.bun)
  t.has(await startupError({ proxyProtocol: { trust } }), {
    code: 'FST_CLIENT_IP_UNSUPPORTED_RUNTIME',
    option: 'proxyProtocol',
  })
  t.equal(await startupError({ trust }), undefined)
})

t.test('an error has its problem and its hint apart', async (t) => {
  const { option, problem, hint, message } = await startupError({ trust: 'any' })
  t.match(
    { problem, hint },
    { problem: /^it covers all of IPv4[^"]*$/, hint: /^List only your proxies, or set "hops"/ },
  )
  t.equal(message, `${option}: ${problem} ${hint}`)
})
