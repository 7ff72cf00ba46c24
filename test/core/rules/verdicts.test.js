// The verdict itself, without a server: its reason, its item, and the order of the checks.
const { openRanges } = require('fastify-client-ip')
const t = require('tap')
const { judge } = require('../../../dist/lib/core/rules/judge')
const { clientOf } = require('../../../dist/lib/core/rules/client')
const { RuleEngine } = require('../../../dist/lib/core/rules/engine')
const { writeDatabase } = require('../../helpers/mmdb')

const INSIDE = '10.0.0.5'
const GERMAN = '192.0.2.1'
const FRENCH = '192.0.2.2'
const DAMAGED = '192.0.2.3'
const PLACELESS = '192.0.2.4'
const tunnelled = (ipv4) => `64:ff9b::${ipv4}`
const quiet = { info() {}, warn() {}, error() {} }

function geoOptions(t) {
  // So many sound records come first that the check at start-up does not reach the damaged one.
  const sound = Array.from({ length: 100 }, (_, host) => [
    `192.0.1.${host}`,
    { country_code: 'IT' },
  ])
  const records = {
    ...Object.fromEntries(sound),
    [GERMAN]: { country_code: 'DE' },
    [FRENCH]: { country_code: 'FR' },
    [DAMAGED]: Buffer.from([0, 255]),
  }
  return { geo: { file: writeDatabase(t, records) } }
}

async function open(t, options) {
  const ipRanges = await openRanges({ logger: quiet, ...options })
  t.teardown(ipRanges.close)
  const reasons = (rules, clients) => clients.map((client) => ipRanges.check(client, rules).reason)
  return { ...ipRanges, reasons }
}

async function engineOf(t, options = {}) {
  const engine = await RuleEngine.create(options, quiet)
  t.teardown(() => engine.close())
  return engine
}

t.test('an unknown client is refused first, and then a relayed local one', async (t) => {
  const { reasons } = await open(t)
  const clients = [
    { verifiedIp: null, relayed: false },
    { verifiedIp: '0.0.0.0', relayed: false },
    { verifiedIp: [INSIDE], relayed: false },
    { verifiedIp: GERMAN },
    { verifiedIp: INSIDE, relayed: true },
    { verifiedIp: INSIDE, relayed: false },
    { verifiedIp: GERMAN, relayed: true },
    INSIDE,
  ]
  t.strictSame(reasons({ allow: 'any' }, clients), [
    ...Array(4).fill('unverified'),
    'undeclared-proxy',
    ...Array(3).fill(null),
  ])
})

t.test('deny comes before allow, and except lifts only deny', async (t) => {
  const { reasons } = await open(t)
  const rules = { allow: [GERMAN, FRENCH], deny: '192.0.2.0/24', except: [FRENCH, PLACELESS] }
  t.strictSame(reasons(rules, [GERMAN, FRENCH, PLACELESS, INSIDE]), [
    'denied',
    null,
    'not-allowed',
    'not-allowed',
  ])
})

t.test('a tunnel is no way round a ban, and no way in', async (t) => {
  const { reasons } = await open(t, geoOptions(t))
  const clients = [GERMAN, tunnelled(GERMAN), FRENCH, tunnelled(FRENCH)]
  for (const item of [GERMAN, 'country:DE']) {
    t.strictSame(reasons({ deny: item }, clients), ['denied', 'denied', null, null], item)
    t.strictSame(reasons({ allow: item }, clients), [null, ...Array(3).fill('not-allowed')], item)
  }
  t.strictSame(reasons({ allow: 'country:unknown' }, [PLACELESS, tunnelled(PLACELESS)]), [
    null,
    'not-allowed',
  ])
  t.strictSame(reasons({ deny: 'country:unknown' }, [GERMAN, PLACELESS]), [null, 'denied'])
})

t.test('a look-up that fails refuses, unless a range settles the matter', async (t) => {
  const { reasons } = await open(t, geoOptions(t))
  for (const [rules, client, reason] of [
    [{ allow: 'country:unknown' }, DAMAGED, 'lookup-failed'],
    [{ deny: 'country:DE' }, DAMAGED, 'lookup-failed'],
    [{ deny: 'country:DE' }, tunnelled(DAMAGED), 'lookup-failed'],
    [{ deny: 'any', except: 'country:unknown' }, DAMAGED, 'denied'],
    [{ deny: 'country:DE', except: DAMAGED }, DAMAGED, null],
    [{ allow: ['country:DE', DAMAGED] }, DAMAGED, null],
  ]) {
    t.strictSame(reasons(rules, [client]), [reason], JSON.stringify(rules))
  }
})

t.test('rules that name places refuse when they are given no look-up', async (t) => {
  const engine = await engineOf(t, geoOptions(t))
  for (const rules of [{ allow: 'country:DE' }, { deny: 'country:FR' }]) {
    t.equal(
      judge(engine.compileGuard(rules, 'rules').rules, clientOf(GERMAN), null),
      'lookup-failed',
    )
  }
})

t.test('only a denial names an item', async (t) => {
  const { check } = await open(t, geoOptions(t))
  t.equal(check(GERMAN, { deny: 'country:FR country:DE' }).item, 'country:DE')
  t.strictSame(check(GERMAN, { allow: FRENCH, deny: GERMAN, except: GERMAN }), {
    admitted: false,
    reason: 'not-allowed',
    item: null,
  })
})

t.test('a client is looked up once, so that all its guards agree', async (t) => {
  const engine = await engineOf(t, geoOptions(t))
  const client = clientOf(GERMAN)
  t.equal(engine.placeOf(client), engine.placeOf(client))
})

t.test('rules that are turned off admit, and need no database', async (t) => {
  const { check } = await open(t)
  t.equal(check(null, { allow: 'country:DE', enabled: false }).admitted, true)
  t.equal(check(null, { allow: 'any', enabled: true }).admitted, false)
  t.throws(() => check(INSIDE, { allow: 'country:DE' }), { code: /MISSING_DATABASE/ })
})

t.test("an earlier question's answer is never given for other rules", async (t) => {
  const engine = await engineOf(t)
  const allows = (rules) => engine.allows(rules, clientOf(INSIDE))
  const inherited = Object.assign(Object.create({ deny: INSIDE }), { allow: 'any' })
  for (const rules of [
    { allow: GERMAN },
    { allow: 'any', deny: INSIDE },
    inherited,
    { allow: null },
  ]) {
    t.equal(allows({ allow: 'any' }), true)
    t.strictSame([allows(rules), allows(rules)], [false, false], JSON.stringify(rules))
    t.equal(allows({ allow: 'any' }), true)
  }
  t.strictSame([allows({ deny: GERMAN }), allows({ deny: INSIDE })], [true, false])
})

t.test('an earlier question spares no later one its check', async (t) => {
  const engine = await engineOf(t)
  const allows = (rules) => engine.allows(rules, clientOf(INSIDE))
  const inherited = Object.assign(Object.create({ allow: 'any' }), { alow: 'any' })
  const callable = Object.assign(() => {}, { allow: 'any' })
  for (const rules of [null, 'any', {}, { allow: 'any', except: INSIDE }, inherited, callable]) {
    allows({ allow: 'any' })
    t.throws(() => allows(rules), { code: /^FST_CLIENT_IP_/, option: /^clientIpAllowed/ })
  }
})

t.test('an array that its caller changes is read anew', async (t) => {
  const engine = await engineOf(t)
  const rules = { allow: [INSIDE] }
  t.equal(engine.allows(rules, clientOf(INSIDE)), true)
  rules.allow[0] = GERMAN
  t.equal(engine.allows(rules, clientOf(INSIDE)), false)
})

t.test('a list admits its every range and name, whatever its length', async (t) => {
  const { reasons } = await open(t)
  for (const length of [1, 16, 17, 100]) {
    const others = Array.from({ length: length - 1 }, (_, at) => `198.51.100.${at}`)
    for (const allow of [[...others, INSIDE], [...others, 'private'].join(', ')]) {
      t.strictSame(reasons({ allow }, [INSIDE, GERMAN]), [null, 'not-allowed'])
    }
  }
})

t.test('a mistake names the key in which it stands', async (t) => {
  const { check } = await open(t)
  t.throws(() => check(INSIDE, { allow: '10.0.0.0/33' }), { option: 'check.allow' })
  t.throws(() => check(INSIDE, { deny: '10.0.0.0/33' }), { option: 'check.deny' })
  t.throws(() => check(INSIDE, { allow: 'any', onRefused: 1 }), { option: 'check.onRefused' })
})

t.test("an unknown name's message, which may reach a client, names no list", async (t) => {
  const { check } = await open(t, { ranges: { payroll: INSIDE } })
  t.throws(() => check(INSIDE, { allow: 'payrol' }), {
    message: /^(?!.*payroll)/,
    problem: /payroll/,
  })
})

t.test('a block that looks cut short draws a warning, even in a short list', async (t) => {
  const warn = t.captureFn(() => {})
  const { check } = await open(t, { logger: { ...quiet, warn } })
  check(INSIDE, { allow: '203.0.113.0/2' })
  t.match(warn.args(), [[{ option: 'check.allow' }]])
})
