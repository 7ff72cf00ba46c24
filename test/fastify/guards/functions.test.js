// `ipGuard` with a function, which gives the rules at each request.
const diagnostics = require('node:diagnostics_channel')
const { once } = require('node:events')
const { setImmediate: nextTurn } = require('node:timers/promises')
const Fastify = require('fastify')
const { internalOnly, ipGuard } = require('fastify-client-ip')
const t = require('tap')
const {
  buildApp,
  from,
  INSIDE,
  listen,
  OUTSIDE,
  startupError,
  statuses,
} = require('../../helpers/app')
const { connect, rawGet, until } = require('../../helpers/network')

const ranges = { payroll: INSIDE }
const refusalsIn = (app) => app.logs.filter(({ refusal }) => refusal)

async function guardedBy(t, rulesOf, options) {
  const app = await buildApp(t, { ranges, ...options })
  app.timesHandled = 0
  return app.get('/', { onRequest: ipGuard(rulesOf) }, async () => ++app.timesHandled)
}

t.test('the rules act as those of any guard, whether they come at once or late', async (t) => {
  for (const [rules, expected] of [
    [{ allow: [INSIDE] }, [200, 404]],
    [{ allow: 'payroll', status: 403 }, [200, 403]],
    [{ deny: INSIDE }, [404, 200]],
    [{ allow: [] }, [404, 404]],
    [{ allow: null }, [404, 404]],
    [{ allow: INSIDE, reportOnly: true }, [200, 200]],
    [{ enabled: false }, [200, 200]],
    [{ allow: INSIDE, onRefused: (_request, reply) => reply.code(418).send() }, [200, 418]],
  ]) {
    for (const rulesOf of [() => rules, () => nextTurn(rules)]) {
      t.strictSame(await statuses(await guardedBy(t, rulesOf), '/', [INSIDE, OUTSIDE]), expected)
    }
  }
})

t.test('a refusal is logged and published, also in a trial', async (t) => {
  const messages = []
  const listener = (message) => messages.push(message)
  diagnostics.subscribe('fastify-client-ip:refusal', listener)
  t.teardown(() => diagnostics.unsubscribe('fastify-client-ip:refusal', listener))
  const app = await guardedBy(t, async ({ query }) => ({
    allow: INSIDE,
    reportOnly: 'trial' in query,
  }))
  await from(app, OUTSIDE, '/')
  await from(app, OUTSIDE, '/?trial')
  t.match(refusalsIn(app), [{ msg: /^request refused/ }, { msg: /would be refused/ }])
  t.has(
    messages,
    [false, true].map((reportOnly) => ({ reason: 'not-allowed', reportOnly })),
  )
})

t.test('rubbish refuses, and its cause goes to the log alone', async (t) => {
  const rubbish = [
    undefined,
    null,
    true,
    'any',
    [],
    {},
    ipGuard({ allow: 'any' }),
    { allow: 'any', status: 200 },
    { allow: '10.0.0.0/33' },
    { allow: 'payrol' },
  ]
  const app = await guardedBy(t, async ({ query }) => rubbish[query.at])
  for (const at of rubbish.keys()) {
    const { statusCode, body } = await from(app, INSIDE, `/?at=${at}`)
    t.equal(statusCode, 404)
    t.notMatch(body, /payrol|ipGuard/)
  }
  t.equal(app.timesHandled, 0)
  t.match(
    refusalsIn(app),
    rubbish.map(() => ({ refusal: 'malformed-flag', problem: /^ipGuard/ })),
  )
  t.match(refusalsIn(app).at(-1).problem, 'Did you mean "payroll"?')
})

t.test('different mistakes stay within the limit of the log', async (t) => {
  const app = await guardedBy(t, ({ id }) => ({ allow: id }))
  for (let count = 0; count < 120; count++) await from(app, `10.0.0.${count}`, '/')
  t.equal(app.logs.filter(({ level }) => level >= 40).length, 100)
})

t.test('what the function throws goes to the error handler', async (t) => {
  const error = Object.assign(new Error('no such tenant'), { statusCode: 401 })
  const raise = (thrown) => {
    throw thrown
  }
  for (const [rulesOf, status] of [
    [() => raise(error), 401],
    [() => nextTurn(error).then(raise), 401],
    [() => raise(undefined), 500],
    [() => Object.defineProperty({}, 'then', { get: () => raise(undefined) }), 500],
    [() => Promise.reject(null), 500],
    [() => Promise.reject({ allow: 'any' }), 500],
  ]) {
    const app = await buildApp(t)
    const seen = []
    app.setErrorHandler((error, _request, reply) => seen.push(error) && reply.send(error))
    app.get('/', { onRequest: ipGuard(rulesOf) }, () => t.fail('the handler ran'))
    t.equal((await from(app, INSIDE, '/')).statusCode, status)
    t.equal(seen.length, 1)
  }
})

t.test('a wrapper that waits for done, but ignores its error, runs no handler', async (t) => {
  const app = await buildApp(t)
  const guard = ipGuard(() => Promise.reject(new Error('down')))
  const onRequest = (request, reply) => new Promise((resolve) => guard(request, reply, resolve))
  app.get('/', { onRequest }, () => t.fail('the handler ran'))
  t.equal((await from(app, INSIDE, '/')).statusCode, 500)
})

t.test('an answer that comes after the reply was sent changes nothing', async (t) => {
  for (const late of [() => ({ allow: [] }), () => Promise.reject(new Error('late'))]) {
    const app = await buildApp(t)
    let answered
    const guard = ipGuard(() => (answered = nextTurn().then(late)))
    const onRequest = (request, reply, done) => {
      guard(request, reply, done)
      reply.code(503).send('too slow')
    }
    app.get('/', { onRequest }, () => t.fail('the handler ran'))
    t.has(await from(app, INSIDE, '/'), { statusCode: 503, payload: 'too slow' })
    await answered.catch(() => {})
    await nextTurn()
    t.notMatch(JSON.stringify(app.logs), /already sent/)
  }
})

t.test('a refusal that comes after another answer is logged once, with the cure', async (t) => {
  const send = (status) => (reply) => reply.code(status).send('served')
  for (const [story, rules, answer, errors] of [
    ['the handler has answered', { allow: [] }, send(200), 1],
    ['the rules are malformed', { allow: 7 }, send(200), 1],
    ['the client is admitted anyway', { allow: INSIDE }, send(200), 0],
    ['the rules are off', { enabled: false }, send(200), 0],
    ['the rules are on trial', { allow: [], reportOnly: true }, send(200), 0],
    ...[408, 503, 504].map((status) => ['a timeout has answered', { allow: [] }, send(status), 0]),
  ]) {
    const app = await buildApp(t)
    let release
    const guard = ipGuard(() => new Promise((resolve) => (release = () => resolve(rules))))
    const onRequest = async (request, reply) => guard(request, reply, () => {})
    app.get('/', { onRequest }, (_request, reply) => answer(reply))
    for (let count = 0; count < 2; count++) {
      t.equal((await from(app, INSIDE, '/')).body, 'served')
      await nextTurn(release())
    }
    const logged = app.logs.filter(({ level }) => level === 50)
    t.equal(logged.length, errors, story)
    if (errors > 0) t.match(logged[0], { route: '/', msg: /as a hook/ })
  }
})

t.test('a handler that has taken over the reply has answered too', async (t) => {
  const app = await buildApp(t)
  let release
  const guard = ipGuard(() => new Promise((resolve) => (release = () => resolve({ allow: [] }))))
  const onRequest = async (request, reply) => guard(request, reply, () => {})
  app.get('/', { onRequest }, (_request, reply) => {
    reply.hijack()
    void nextTurn(release()).then(() => reply.raw.end('served'))
  })
  t.equal((await from(app, INSIDE, '/')).body, 'served')
  t.match(
    app.logs.filter(({ level }) => level === 50),
    { length: 1, 0: { msg: /as a hook/ } },
  )
})

t.test('a stream that has begun is such an answer, and a client that left is none', async (t) => {
  for (const hasBegun of [true, false]) {
    const app = await buildApp(t)
    let lookUp
    const guard = ipGuard(
      (request) => (lookUp = once(request.socket, 'close').then(() => ({ allow: [] }))),
    )
    const onRequest = async (request, reply) => guard(request, reply, () => {})
    app.get('/', { onRequest }, (_request, reply) => {
      if (hasBegun) reply.raw.write('begun')
      else reply.hijack()
      client.end()
    })
    const client = await connect({ port: await listen(app) })
    client.write(rawGet('/'))
    await until(() => lookUp)
    await nextTurn()
    t.equal(
      app.logs.some(({ msg }) => /as a hook/.test(msg)),
      hasBegun,
    )
  }
})

const skip = !('handlerTimeout' in Fastify().initialConfig)

t.test('an answer after handlerTimeout leaves the 503 alone', { skip }, async (t) => {
  for (const late of [() => ({ allow: 'any' }), () => ({ allow: [] }), () => Promise.reject(7)]) {
    const app = await buildApp(t)
    let answered
    const guard = ipGuard(({ signal }) => (answered = once(signal, 'abort').then(late)))
    app.setErrorHandler(async (error, _request, reply) => {
      await answered.catch(() => {})
      await nextTurn()
      return reply.code(error.statusCode).send('too slow')
    })
    app.get('/', { onRequest: guard, handlerTimeout: 5 }, () => t.fail('the handler ran'))
    t.has(await from(app, INSIDE, '/'), { statusCode: 503, payload: 'too slow' })
  }
})

t.test('the audit does not know such a route, unless another guard closes it', async (t) => {
  const app = await guardedBy(t, () => t.fail('the audit asked the function'))
  app.get('/both', { onRequest: [app.ipGuard(() => ({ allow: [] })), internalOnly] }, () => '')
  await app.ready()
  const accessOf = (url) => app.ipAudit.routes().find((route) => route.url === url).access
  const admits = (ip, url) => app.ipAudit.check({ ip, url }).admitted
  t.strictSame([accessOf('/'), accessOf('/both')], ['unknown', 'allow-list'])
  t.strictSame(
    [admits(INSIDE, '/'), admits(INSIDE, '/both'), admits(OUTSIDE, '/both')],
    [null, null, false],
  )
})

t.test('filter and the flags take no function', async (t) => {
  const rulesOf = () => ({ allow: 'any' })
  t.match(await startupError({ filter: rulesOf }), { code: /INVALID_OPTION/ })
  const app = await buildApp(t)
  t.throws(() => app.get('/', { config: { ipFilter: rulesOf } }, () => ''), {
    code: /INVALID_OPTION/,
  })
})

t.test('an uncaught error of clientIpAllowed or check names no list', async (t) => {
  const app = await buildApp(t, { ranges })
  app.get('/allowed', async (request) => request.clientIpAllowed({ allow: request.query.typed }))
  app.get('/check', async ({ query }) => app.ipRanges.check(INSIDE, { deny: query.typed }))
  for (const url of ['/allowed?typed=office', '/allowed?typed=payrol', '/check?typed=office']) {
    const { statusCode, body } = await from(app, INSIDE, url)
    t.equal(statusCode, 500)
    t.match(body, 'FST_CLIENT_IP_INVALID_RANGE')
    t.notMatch(body, /payroll|loopback|cloudflare/)
  }
})

t.test('options take an interval with spaces round its dash, within a line', async (t) => {
  const { ipRanges } = await buildApp(t, {
    ranges: { a: '10.0.0.1 - 10.0.0.9, 2001:db8::1\t-2001:DB8::9', bans: [] },
  })
  for (const ip of [INSIDE, '2001:db8::5']) t.ok(ipRanges.check(ip, { allow: 'a' }).admitted)
  t.ok(ipRanges.check(INSIDE, { allow: ['10.0.0.1 - 10.0.0.9'] }).admitted)
  t.throws(() => ipRanges.set('a', '10.0.0.1\n- 10.0.0.9'), { code: /INVALID_RANGE/ })
  const many = Array.from(
    { length: 3000 },
    (_, at) => `9.${at >> 8}.${at & 255}.1 - 9.${at >> 8}.${at & 255}.9`,
  )
  await ipRanges.add('bans', many.join(' '))
  t.equal((await ipRanges.entries('bans')).length, 3000, 'a long text is never split at a dash')
})
