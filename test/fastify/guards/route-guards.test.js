// Which guards a route gets, and which declarations are mistakes, without a server.
const t = require('tap')
const { RuleEngine } = require('../../../dist/lib/core/rules/engine')
const specs = require('../../../dist/lib/fastify/guards/hook-spec')
const { hooksIn, RouteGuards } = require('../../../dist/lib/fastify/guards/route-guards')

const { markHook, markHookMaker, specOfHook, specOfRules } = specs
const hookFor = (rules) => markHook(() => {}, specOfRules(rules))
const INVALID = { code: 'FST_CLIENT_IP_INVALID_OPTION', option: 'route /a' }

async function open(t, filter) {
  const warned = []
  const log = { info() {}, warn: ({ option }) => warned.push(option) }
  const engine = await RuleEngine.create({}, log)
  t.teardown(() => engine.close())
  const guards = new RouteGuards(filter, engine, log)
  return { guards, warned, check: (options) => guards.check({ url: '/a', ...options }) }
}

t.test('flags come on top of the filter, and only ipFilter: false lifts it', async (t) => {
  const { guards } = await open(t, { allow: 'any' })
  for (const [config, expected] of [
    [{}, ['any']],
    [{ ipFilter: false }, []],
    [{ ipFilter: { enabled: false } }, ['any']],
    [{ internalOnly: true, ipFilter: { allow: 'private' } }, ['any', 'internal', 'private']],
  ]) {
    const plan = guards.ofRoute(config)
    t.strictSame(
      plan.guards.flatMap(({ written }) => written.allow),
      expected,
    )
    t.equal(guards.ofRoute(config), plan, 'it is worked out once')
  }
})

t.test('only allowUnresolved: true exempts a route', async (t) => {
  const { guards } = await open(t)
  const exempts = (allowUnresolved) => guards.ofRoute({ allowUnresolved }).allowsUnresolved
  t.strictSame([true, 'yes', undefined].map(exempts), [true, false, false])
})

t.test('a hook is checked in every stage before the handler, and refused after it', async (t) => {
  const { check } = await open(t)
  t.strictSame(hooksIn({}, ['onRequest']), [])
  for (const stage of ['onRequest', 'preParsing', 'preValidation', 'preHandler']) {
    const sound = [() => {}, hookFor({ allow: 'any' }), hookFor(() => {})]
    t.doesNotThrow(() => check({ [stage]: sound }))
    t.throws(() => check({ [stage]: hookFor({ allow: 'ofice' }) }), { option: 'ipGuard.allow' })
    t.throws(() => check({ [stage]: [...sound, markHookMaker(() => {})] }), INVALID)
  }
  for (const stage of ['preSerialization', 'onSend', 'onResponse']) {
    t.doesNotThrow(() => check({ [stage]: () => {} }))
    t.throws(() => check({ [stage]: [() => {}, hookFor({ allow: 'any' })] }), INVALID)
  }
})

t.test('only a function is a hook, and another copy of the package knows it', async (t) => {
  t.strictSame([specOfHook(null), specs.makesHooks(null)], [undefined, false])
  t.equal(hookFor(() => {})[Symbol.for('fastify-client-ip.hook.1')].name, 'ipGuard')
  t.equal(markHookMaker(() => {})[Symbol.for('fastify-client-ip.makes-hooks')], true)
  for (const rules of [{}, { allow: '10.0.0.0/33' }]) {
    t.throws(() => specOfRules(rules), { option: /^ipGuard/ })
  }
  t.throws(() => specOfRules({ allow: '' }), { code: /EMPTY_ALLOW/ })
})

t.test('a mistake says where it stands', async (t) => {
  const { check, guards } = await open(t)
  for (const [options, option, code] of [
    [{ internalOnly: true }, 'internalOnly', /UNKNOWN_OPTION/],
    [{ config: { internalonly: true } }, 'config.internalonly', /UNKNOWN_OPTION/],
    [{ config: { internalOnly: 'yes' } }, 'config.internalOnly', /INVALID_OPTION/],
    [{ config: { ipFilter: { allow: null } } }, 'config.ipFilter.allow', /INVALID_OPTION/],
    [{ config: { ipFilter: { allow: '' } } }, 'config.ipFilter.allow', /EMPTY_ALLOW/],
    [{ config: { ipFilter: { allow: 'ofice' } } }, 'config.ipFilter.allow', /INVALID_RANGE/],
  ]) {
    t.throws(() => check(options), { option: `route /a ${option}`, code })
  }
  t.throws(() => check({ config: { ipfilter: {} } }), { message: /Did you mean "ipFilter"/ })
  t.throws(() => guards.ofRoute({ ipFilter: 1 }), { option: 'route (not found) config.ipFilter' })
  await t.rejects(open(t, { allow: 'ofice' }), { option: 'filter.allow' })
})

t.test('what may guard nothing draws one warning', async (t) => {
  const { check, guards, warned } = await open(t)
  check({ config: { ipFilter: false, internalOnly: true } })
  check({ config: { allow: 'any' } })
  t.strictSame(warned, [])
  for (let count = 0; count < 2; count++) check({ config: { internal: true, ipFilter: undefined } })
  guards.warnIfUndefined({ filter: undefined }, 'filter')
  t.strictSame(warned, ['route /a config.internal', 'route /a config.ipFilter', 'filter'])
})

t.test("a route's config stays the same object, so that its HEAD route shares it", async (t) => {
  const { guards } = await open(t)
  const config = { ipFilter: { allow: 'any' } }
  const route = { url: '/a', config }
  guards.check(route)
  t.equal(route.config, config)
})
