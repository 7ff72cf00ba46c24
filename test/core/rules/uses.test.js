// Where fixed rules and asked ones differ, and where they must not.
const { ipGuard } = require('fastify-client-ip')
const t = require('tap')
const { clientOf } = require('../../../dist/lib/core/rules/client')
const { RuleEngine } = require('../../../dist/lib/core/rules/engine')
const { readRules } = require('../../../dist/lib/core/rules/read-rules')
const { selectsNobody } = require('../../../dist/lib/core/rules/rules')

const INSIDE = '10.0.0.5'
const OUTSIDE = '203.0.113.7'
const EMPTY_ALLOW = { code: 'FST_CLIENT_IP_EMPTY_ALLOW', option: 'rules.allow' }

async function start(t, options = {}, warn = () => {}) {
  const engine = await RuleEngine.create(options, { info() {}, warn })
  t.teardown(() => engine.close())
  await engine.start()
  return engine
}

t.test('an empty allow is a mistake only in fixed rules that are on', async (t) => {
  for (const allow of [undefined, '', []]) {
    t.throws(() => readRules({ allow, deny: OUTSIDE }, 'rules', 'fixed'), EMPTY_ALLOW)
    t.equal(readRules({ allow, enabled: false }, 'rules', 'fixed').enabled, false)
    t.strictSame(readRules({ allow }, 'rules', 'asked').allow, [])
  }
  t.throws(() => readRules({ allow: null }, 'rules', 'fixed'), { code: /INVALID_OPTION/ })
})

t.test('so is an allow that names only a list that stays empty', async (t) => {
  const engine = await start(t, { ranges: { unset: '', filledLater: [] } })
  t.throws(() => engine.compileGuard({ allow: 'unset' }, 'rules'), EMPTY_ALLOW)
  const { allow, deny } = engine.compileGuard({ allow: 'filledLater' }, 'rules').rules
  t.strictSame([allow, deny].map(selectsNobody), [false, true])
})

t.test('no setting turns off the rules of clientIpAllowed', async (t) => {
  const engine = await start(t)
  t.equal(engine.allows({ allow: INSIDE, enabled: false }, clientOf(OUTSIDE)), false)
})

t.test('rules that would admit more than they seem to are refused', async (t) => {
  for (const [rules, code] of [
    [{ allow: 'any', except: OUTSIDE }, 'FST_CLIENT_IP_CONFLICTING_OPTIONS'],
    [{ deny: undefined }, 'FST_CLIENT_IP_INVALID_OPTION'],
  ]) {
    t.throws(() => readRules(rules, 'rules', 'asked'), { code })
  }
})

t.test('a getter is read once', async (t) => {
  const get = t.captureFn(() => OUTSIDE)
  readRules(Object.defineProperty({}, 'deny', { get }), 'rules', 'fixed')
  t.equal(get.calls.length, 1)
})

t.test('ipGuard finds a malformed range at once', async (t) => {
  t.throws(() => ipGuard({ deny: '10.0.0.0/33' }), { option: 'ipGuard.deny' })
})

t.test('both kinds name the item that denies', async (t) => {
  const engine = await start(t)
  const rules = { deny: ['192.0.2.0/24', '203.0.113.0/24', 'private'] }
  for (const guard of [engine.compileGuard(rules, 'rules'), engine.askedGuard(rules, 'rules')]) {
    const items = [OUTSIDE, INSIDE].map((ip) => engine.verdictOf(guard, clientOf(ip)).item)
    t.strictSame(items, ['203.0.113.0/24', 'private'])
  }
})

t.test("the registry, which keeps names for good, is not given a tenant's ranges", async (t) => {
  const engine = await start(t)
  const named = t.capture(engine.registry, 'named', engine.registry.named)
  engine.askedGuard({ allow: [OUTSIDE, 'private'] }, 'rules')
  t.strictSame(named.args(), [['private', 'rules.allow']])
})

t.test('an except spares only its own rules the warning of a lockout', async (t) => {
  const warn = t.captureFn(() => {})
  const engine = await start(t, { ranges: { blocked: { load: async () => [INSIDE] } } }, warn)
  engine.compileGuard({ deny: 'blocked', except: 'internal' }, 'rules')
  t.strictSame(warn.args(), [])
  engine.compileGuard({ deny: 'blocked' }, 'rules')
  t.match(warn.args(), [[{ list: 'blocked' }]])
})
