// Rules count as they were when given. properties/every-way-in.test.js compares all the ways.
const { setImmediate: nextTurn } = require('node:timers/promises')
const { getHeapStatistics, setFlagsFromString } = require('node:v8')
const { runInNewContext } = require('node:vm')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const { readRules } = require('../../../dist/lib/core/rules/read-rules')
const { bareApp, buildApp, INSIDE, OUTSIDE, statuses } = require('../../helpers/app')
const { until } = require('../../helpers/network')

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')
const ok = async () => 'ok'
const BOTH = [INSIDE, OUTSIDE]

async function open(t, options) {
  const ipRanges = await clientIp.openRanges(options)
  t.teardown(ipRanges.close)
  return ipRanges
}

/** tap cannot work while Object.prototype has more members, so `use` only gives its result. */
async function whilePolluted(members, use) {
  Object.assign(Object.prototype, members)
  try {
    return await use()
  } finally {
    for (const key of Object.keys(members)) delete Object.prototype[key]
  }
}

t.test('what is read is frozen and plain, and reads the same again', async (t) => {
  const given = { allow: [`${INSIDE}, any`], deny: undefined, except: 'private' }
  const rules = readRules(given, 'rules', 'fixed')
  t.same(rules.allow, [INSIDE, 'any'])
  t.ok([rules, rules.allow, rules.except].every(Object.isFrozen))
  t.equal('toString' in rules, false)
  t.strictSame(readRules(rules, 'rules', 'fixed'), rules)
})

t.test("a deny that is inherited, a class's getter or a proxy's answer counts", async (t) => {
  class Rules {
    allow = 'any'
    get deny() {
      return OUTSIDE
    }
  }
  const inherited = Object.assign(Object.create({ deny: OUTSIDE }), { allow: 'any' })
  const proxied = new Proxy({}, { get: (_, key) => inherited[key] })
  for (const rules of [new Rules(), inherited, proxied]) {
    const app = (await buildApp(t)).get('/', { onRequest: clientIp.ipGuard(rules) }, ok)
    t.strictSame(await statuses(app, '/', BOTH), [200, 404])
  }
})

t.test('an array that grows after ipGuard opens nothing', async (t) => {
  const allow = [INSIDE]
  const app = await buildApp(t)
  app.addHook('onRequest', clientIp.ipGuard({ allow })).get('/', ok)
  allow.push(OUTSIDE)
  t.strictSame(await statuses(app, '/', BOTH), [200, 404])
})

t.test('each route has its flag as it was when the route was declared', async (t) => {
  for (const configOf of [(config) => config, (config) => Object.freeze({ ...config })]) {
    const app = await buildApp(t)
    const config = { ipFilter: { allow: [...BOTH] } }
    app.get('/wide', { config: configOf(config) }, ok)
    config.ipFilter.allow.pop()
    app.get('/narrow', { config: configOf(config) }, ok)
    config.ipFilter.allow = 'any'
    t.strictSame(await statuses(app, '/wide', BOTH), [200, 200])
    t.strictSame(await statuses(app, '/narrow', BOTH), [200, 404])
    t.equal(app.ipAudit.check({ ip: OUTSIDE, url: '/narrow' }).admitted, false)
  }
})

t.test("a not-found handler does not take an earlier route's reading", async (t) => {
  const app = await buildApp(t)
  const config = { ipFilter: { allow: [...BOTH], status: 403 } }
  app.get('/wide', { config }, ok)
  config.ipFilter.allow.pop()
  app.setNotFoundHandler({ config }, ok)
  t.strictSame(await statuses(app, '/missing', BOTH), [200, 403])
})

t.test("an onRoute hook's own flag replaces the declared one", async (t) => {
  const app = await buildApp(t)
  app.addHook('onRoute', ({ config }) => void (config.ipFilter = { allow: INSIDE }))
  app.post('/', { config: { ipFilter: { allow: 'any' } } }, ok)
  t.equal((await app.inject({ method: 'POST', url: '/', remoteAddress: OUTSIDE })).statusCode, 404)
})

t.test('routes that share unchanged rules share their compiled form', async (t) => {
  const app = await buildApp(t)
  const ipFilter = { allow: INSIDE }
  app.get('/a', { config: { ipFilter } }, ok).get('/b', { config: { ipFilter } }, ok)
  await app.ready()
  const allowOf = (url) => app.ipAudit.routes().find((route) => route.url === url).guards[0].allow
  t.equal(allowOf('/a'), allowOf('/b'))
})

t.test('an unknown name in except is a mistake beside a list of any length', async (t) => {
  const { check } = await open(t)
  for (const length of [1, 16, 17, 1000]) {
    const rules = { allow: Array(length).fill(INSIDE), deny: undefined, except: 'no-such-list' }
    t.throws(() => check(INSIDE, rules), { code: /INVALID_RANGE/, option: 'check.except' })
  }
})

t.test("an array's toJSON gives no tenant the rules of another", async (t) => {
  const { check } = await open(t)
  const admits = (ip) => {
    const deny = Object.assign([ip], { toJSON: () => 'the same for all' })
    return BOTH.map((client) => check(client, { deny }).admitted)
  }
  t.strictSame(BOTH.map(admits), [
    [false, true],
    [true, false],
  ])
})

t.test('nothing on Object.prototype counts as a rule, but a class may say the same', async (t) => {
  const { check, compile } = await open(t)
  const reasons = (rules) =>
    [check(OUTSIDE, rules), compile(rules).check(OUTSIDE)].map(({ admitted }) => admitted)
  for (const members of [{ enabled: false }, { reportOnly: true }, { except: 'any' }]) {
    t.strictSame(await whilePolluted(members, () => reasons({ deny: OUTSIDE })), [false, false])
    const inheriting = Object.assign(Object.create(members), { deny: OUTSIDE })
    t.strictSame(await whilePolluted(members, () => reasons(inheriting)), [true, true])
  }
  const withNoPrototype = Object.assign(Object.create(null), { deny: INSIDE })
  for (const rules of [{ deny: INSIDE }, withNoPrototype]) {
    t.strictSame(await whilePolluted({ allow: INSIDE }, () => reasons(rules)), [true, true])
  }
})

t.test('nothing on Object.prototype counts as a flag', async (t) => {
  const filtered = (await buildApp(t, { filter: { allow: INSIDE } })).get('/', ok)
  const uncovered = bareApp(t).get('/', { config: { ipFilter: { allow: INSIDE } } }, ok)
  await uncovered.register(async (child) => child.register(clientIp, { scoped: true }))
  for (const [app, members] of [
    [filtered, { ipFilter: false }],
    [uncovered, { enabled: false }],
  ]) {
    await app.ready()
    t.strictSame(await whilePolluted(members, () => statuses(app, '/', [OUTSIDE])), [404])
  }
})

t.test('compiled rules that are discarded leave nothing, and kept ones still warn', async (t) => {
  const warn = t.captureFn(() => {})
  const list = [OUTSIDE]
  const ranges = { blocked: { load: async () => list } }
  const { compile, reload } = await open(t, { ranges, logger: { info() {}, warn } })
  const heapInUse = () => (collect(), getHeapStatistics().used_heap_size)
  compile({ deny: 'blocked' })
  const kept = compile({ deny: 'blocked' })
  const before = heapInUse()
  for (let count = 0; count < 5000; count++) {
    compile({ deny: ['blocked', `11.0.${count >> 8}.${count & 255}`.padEnd(200)] })
  }
  await nextTurn()
  await t.resolves(
    until(() => heapInUse() - before < 500_000),
    'they took some 6 MB',
  )

  list.push(INSIDE)
  await reload('blocked')
  t.match(warn.args(), [[{ list: 'blocked' }, /holds internal addresses/]])
  t.equal(kept.check(INSIDE).admitted, false)
})

t.test('once closed, a list with a source is stale, and a written one is not', async (t) => {
  const ranges = { loaded: { load: async () => [OUTSIDE] }, written: INSIDE }
  for (const closer of ['close', Symbol.asyncDispose]) {
    const ipRanges = await clientIp.openRanges({ ranges })
    t.has(ipRanges.status(), [{ stale: false }, { stale: false }])
    await ipRanges[closer]()
    t.match(ipRanges.status(), [{ stale: true, error: /closed/, size: 1 }, { stale: false }])
  }
})
