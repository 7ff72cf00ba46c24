// The same requests go to an application with `rewriteHeaders`, and to one without.
const assert = require('node:assert/strict')
const fc = require('fast-check')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const { request, requestHttp2 } = require('../helpers/network')
const { FORGED, CLIENT_NAMES } = require('../service/forgery')
const { check, withTeardown } = require('./check')
const { attempt, entriesFor, PARTNER, relay, topology } = require('./proxy-chains')

const WRITTEN = ['x-forwarded-for', 'x-real-ip']
const RULES = [{ allow: 'internal' }, { allow: PARTNER }, { deny: '203.0.113.0/24' }]

async function build(t, options, serverOptions) {
  // Fastify 5.0 writes its logger into the options, and refuses them the second time.
  const app = Fastify({ ...serverOptions })
  t.teardown(() => app.close())
  await app.register(clientIp, { ...options, override: true, explain: { token: 'token' } })
  app.get('/', async ({ raw, clientIpInfo, clientIpKey, ips, protocol }) => ({
    ours: {
      ...{ clientIpInfo, clientIpKey, ips, protocol },
      ofRaw: app.clientIpOf(raw).clientIpInfo,
      verdicts: RULES.map((rules) => app.ipRanges.check(clientIpInfo, rules)),
    },
    views: [Object.entries(raw.headers), pairsOf(raw.rawHeaders), ...distinctOf(raw)],
  }))
  for (const [index, rules] of RULES.entries()) {
    app.get(`/${index}`, { onRequest: clientIp.ipGuard(rules) }, async () => 'in')
  }
  return app
}

const pairsOf = (list) => list.flatMap((name, at) => (at % 2 ? [] : [[name, list[at + 1]]]))
const distinctOf = ({ headersDistinct }) =>
  headersDistinct === undefined ? [] : [Object.entries(headersDistinct)]

function assertOnlyTheClientIsNamed({ ours, views }, configured) {
  const isDoubted = ['unverified', 'undeclared-proxy'].includes(ours.verdicts[0].reason)
  const client = isDoubted ? '0.0.0.0' : ours.clientIpInfo.verifiedIp
  const names = [...CLIENT_NAMES, ...configured, 'cf-connecting-ipv6']
  for (const view of views) {
    const lines = view.map(([name, value]) => [name.toLowerCase(), String(value)])
    const naming = lines.filter(([name]) => names.includes(name)).sort()
    assert.deepEqual(
      naming,
      [WRITTEN[0], WRITTEN[1]].map((name) => [name, client]),
    )
    assert.ok(!JSON.stringify(view).includes(FORGED))
  }
}

const moreForgeries = fc.dictionary(fc.constantFrom(...CLIENT_NAMES), fc.constant(FORGED))
const anyClient = fc.option(fc.constantFrom('10.9.9.9', '127.0.0.1', PARTNER), { freq: 2 })

check(
  'it changes no answer of ours, and leaves no forged address in the headers',
  100,
  [
    topology,
    fc.boolean(),
    fc.array(fc.tuple(attempt, moreForgeries, anyClient), { minLength: 10, maxLength: 10 }),
  ],
  (chain, edge, attempts) =>
    withTeardown(async (t) => {
      const proxies = entriesFor(chain, edge)
      const plain = await build(t, { proxies })
      const rewriting = await build(t, { proxies, rewriteHeaders: true })
      const configured = ['x-custom'].filter((name) => chain.some(({ header }) => header === name))
      for (const [{ client, sent, bypassed }, more, other] of attempts) {
        const headers = { ...more, ...sent, authorization: 'Bearer token' }
        const relayed = relay(chain.slice(bypassed), other ?? client, headers)
        const ask = (url) =>
          Promise.all([plain, rewriting].map((app) => app.inject({ url, ...relayed })))

        const [before, after] = (await ask('/')).map((response) => response.json())
        assert.deepEqual(after.ours, before.ours)
        assertOnlyTheClientIsNamed(after, configured)
        for (const url of ['/0', '/1', '/2', '/ip', '/ip/explain']) {
          const [expected, actual] = await ask(url)
          assert.equal(actual.body, expected.body, url)
        }
      }
    }),
)

const ASK_OVER = {
  'HTTP/1': [{}, (port, headers) => request({ port, headers })],
  'HTTP/2': [{ http2: true }, (port, headers) => requestHttp2(`http://127.0.0.1:${port}`, headers)],
}
const forgedLines = fc.dictionary(
  fc.constantFrom(...CLIENT_NAMES),
  fc.constantFrom(FORGED, [FORGED, FORGED]),
)

for (const [protocol, [serverOptions, ask]] of Object.entries(ASK_OVER)) {
  check(
    `over ${protocol}, every view of the headers names the client alone`,
    5,
    [fc.array(fc.tuple(forgedLines, anyClient), { minLength: 20, maxLength: 20 })],
    (attempts) =>
      withTeardown(async (t) => {
        const app = await build(t, { proxies: ['same-host'], rewriteHeaders: true }, serverOptions)
        await app.listen({ host: '127.0.0.1', port: 0 })
        for (const [forged, client] of attempts) {
          const lines = [forged['x-forwarded-for'] ?? [], client ?? 'unknown'].flat()
          const { body } = await ask(app.server.address().port, {
            ...forged,
            'x-forwarded-for': lines,
          })
          assert.equal(JSON.parse(body).ours.clientIpInfo.verifiedIp, client)
          assertOnlyTheClientIsNamed(JSON.parse(body), [])
        }
      }),
  )
}
