// What the routes of forward auth add to a verdict. A stand-in for `Access` gives the verdict.
const t = require('tap')
const { addForwardAuth } = require('../../service/dist/access/forward-auth')
const { GEO_HEADERS } = require('../../service/dist/http/geo-headers')
const { buildApp } = require('../helpers/app')
const { writeDatabase } = require('../helpers/mmdb')

const GERMAN = '192.0.2.1'

async function start(t, options) {
  const file = writeDatabase(t, { [GERMAN]: { country_code: 'DE' } })
  const app = await buildApp(t, { geo: { file } })
  const pages = []
  const vouchesFor = ({ request }, _asked, pageOf) => pages.push(pageOf(request)) > 0
  addForwardAuth(app, { vouchesFor }, { prefix: '', ...options })
  const ask = (url, headers) => app.inject({ url, headers, remoteAddress: GERMAN })
  return { app, ask, pages }
}

t.test('a yes is not cached, and has every geo header, empty without a database', async (t) => {
  for (const hasGeo of [false, true]) {
    const { headers } = await (await start(t, { hasGeo })).ask('/check')
    t.equal(headers['cache-control'], 'no-store')
    t.equal(GEO_HEADERS.map((name) => String(headers[name])).join(''), hasGeo ? 'DE' : '')
  }
})

t.test("the log gets the page from any proxy's header, cut short", async (t) => {
  const { ask, pages } = await start(t)
  for (const name of ['x-forwarded-uri', 'x-original-uri', 'x-original-url']) {
    await ask('/check', { [name]: '/'.repeat(600), 'x-forwarded-host': 'shop.test' })
    t.strictSame(pages.pop(), { check: '/check', host: 'shop.test', page: '/'.repeat(500) })
  }
  await ask('/check')
  t.strictSame(pages.pop(), { check: '/check', host: undefined, page: undefined })
})

t.test('there is no route for CONNECT, nor for policies unless it is asked for', async (t) => {
  const { app, ask } = await start(t)
  t.notOk(app.hasRoute({ method: 'CONNECT', url: '/check' }))
  t.equal((await ask('/check/staff')).statusCode, 404)
})
