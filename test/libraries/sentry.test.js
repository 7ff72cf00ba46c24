const Sentry = require('@sentry/node')
const t = require('tap')
const { buildApp, listen, OUTSIDE, xff } = require('../helpers/app')
const { request } = require('../helpers/network')
const { load } = require('../integrations/recipes')

const FORGED = '8.8.8.8'

/** Options whose transport sends nothing, and keeps the events in `events`. */
function keepingIn(events) {
  async function send([, items]) {
    for (const [{ type }, event] of items) if (type === 'event') events.push(event)
    return {}
  }
  return {
    dsn: 'http://key@127.0.0.1:1/1',
    dataCollection: { userInfo: true },
    transport: () => ({ send, flush: async () => true }),
  }
}

async function reportForgersRequest(app) {
  app.get('/', async () => Sentry.captureMessage('a visit'))
  await request({ port: await listen(app), headers: xff(`${FORGED}, ${OUTSIDE}`) })
  await Sentry.close()
}

t.test('Sentry copies the headers before Fastify has them, so it believes a forger', async (t) => {
  const events = []
  Sentry.init(keepingIn(events))
  await reportForgersRequest(await buildApp(t, { proxies: ['same-host'], rewriteHeaders: true }))
  t.has(events, [{ user: { ip_address: FORGED } }])
})

t.test('with the recipe, an event names the verified client and no forged address', async (t) => {
  const events = []
  const app = await (await load('sentry.mjs')).build(Sentry, keepingIn(events))
  t.teardown(() => app.close())
  await reportForgersRequest(app)
  t.has(events, [{ user: { ip_address: OUTSIDE } }])
  t.notMatch(JSON.stringify(events[0].request), FORGED)
})
