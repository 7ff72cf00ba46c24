const t = require('tap')
const { ipGuard } = require('fastify-client-ip')
const { buildApp, from, OUTSIDE } = require('../../helpers/app')

const cut = (number) => `203.0.${number >> 8}.${number & 255}/7`
const warnings = (app) => app.logs.filter(({ msg }) => /lost a digit/.test(msg))
const handler = async () => 'in'

t.test('a block that looks cut draws one warning, wherever it stands', async (t) => {
  const app = await buildApp(t, {
    trust: cut(1),
    internal: `fd00::/7 202.0.0.0/7 ${cut(2)}`,
    ranges: { list: cut(3) },
    filter: { allow: `any ${cut(4)}` },
  })
  app.get('/flag', { config: { ipFilter: { deny: cut(5) } } }, handler)
  app.get('/hook', { onRequest: ipGuard({ allow: cut(6) }) }, handler)
  app.get('/ask', async (request) => request.clientIpAllowed({ allow: cut(7) }))
  for (let round = 0; round < 2; round++) {
    app.ipRanges.set('list', cut(8))
    for (const url of ['/flag', '/hook', '/ask']) await from(app, '192.0.2.1', url)
  }
  const blocks = warnings(app).map(({ msg }) => /"(\S+\/7)"/.exec(msg)[1])
  t.strictSame(blocks.sort(), [1, 2, 3, 4, 5, 6, 7, 8].map(cut))

  const proxied = await buildApp(t, { proxies: [{ trust: `${OUTSIDE}/2` }] })
  t.match(warnings(proxied), [{ level: 40, msg: /^proxies\[0\]\.trust: .*192\.0\.0\.0\/2/ }])
})

t.test('the warnings end, and the last one says so', async (t) => {
  const list = Array.from({ length: 1100 }, (_, number) => cut(number))
  const all = warnings(await buildApp(t, { ranges: { list } }))
  t.match([all.length, all.at(-1).msg], [1000, /No more/])
})
