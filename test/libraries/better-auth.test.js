const t = require('tap')
const { buildApp, from, OUTSIDE, xff } = require('../helpers/app')

const ORIGIN = 'http://localhost'
const ACCOUNT = { name: 'A user', email: 'user@app.example', password: 'the right password' }

/** better-auth on a catch-all route, as its guide for Fastify has it, with its data in memory. */
async function start(t, options) {
  const { betterAuth } = await import('better-auth')
  const { memoryAdapter } = await import('better-auth/adapters/memory')
  const { fromNodeHeaders } = await import('better-auth/node')
  const tables = { user: [], session: [], account: [], verification: [], rateLimit: [] }
  const auth = betterAuth({
    baseURL: ORIGIN,
    secret: 'a secret that only this test uses, 0123456789',
    database: memoryAdapter(tables),
    emailAndPassword: { enabled: true },
    rateLimit: { enabled: true, storage: 'database' },
    telemetry: { enabled: false },
    logger: { disabled: true },
  })
  const app = await buildApp(t, { override: true, ...options })
  app.post('/api/auth/*', ({ url, method, headers, body }) => {
    const init = { method, headers: fromNodeHeaders(headers), body: JSON.stringify(body) }
    return auth.handler(new Request(ORIGIN + url, init))
  })
  const post = (path, forged, payload) =>
    app.inject({
      method: 'POST',
      url: `/api/auth/${path}/email`,
      remoteAddress: OUTSIDE,
      headers: xff(forged),
      payload,
    })
  return { app, tables, post }
}

for (const [rewriteHeaders, stored, isLimited] of [
  [false, '8.8.8.8', false],
  [true, OUTSIDE, true],
]) {
  t.test(`with rewriteHeaders: ${rewriteHeaders}, a forger's session is ${stored}`, async (t) => {
    const { app, tables, post } = await start(t, { rewriteHeaders })
    t.equal((await from(app, OUTSIDE, '/ip', xff('8.8.8.8'))).body, OUTSIDE)
    await post('sign-up', '8.8.8.8', ACCOUNT)
    t.has(tables.session, [{ ipAddress: stored }])

    const statuses = []
    for (let guess = 1; guess <= 5; guess++) {
      const wrong = { ...ACCOUNT, password: `wrong password ${guess}` }
      statuses.push((await post('sign-in', `8.8.8.${guess}`, wrong)).statusCode)
    }
    t.equal(statuses[0], 401)
    t.equal(statuses.includes(429), isLimited, 'whether a new address for each guess is stopped')
  })
}
