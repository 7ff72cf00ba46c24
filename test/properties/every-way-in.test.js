// The same rules, sound or not, go every way that leads to a verdict, and must get one outcome.
const assert = require('node:assert/strict')
const fc = require('fast-check')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const { check, withTeardown } = require('./check')

const RANGES = { office: '198.51.100.0/24' }
const CLIENTS = ['10.0.0.5', '198.51.100.7', '203.0.113.7', '2001:db8::7', '64:ff9b::cb00:7107']
const SOUND = [
  ...['any', 'internal', 'Private', 'office', '203.0.113.7', '203.0.113.0/24', '203.0.113.*'],
  ...['10.0.0.1 - 10.0.0.9', '203.0.113.5-203.0.114.9', '2001:db8::/32', '::ffff:198.51.100.7'],
]
const FAULTY = ['no-such-list', '10.0.0.0/33', 'unix', 'https://list.example', 'country:XX']

const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 20 }, rare)
const padding = (length) => Array.from({ length }, (_, at) => `192.0.2.${at}`)
const items = fc
  .tuple(
    fc.array(mostly(fc.constantFrom(...SOUND), fc.constantFrom(...FAULTY)), {
      minLength: 1,
      maxLength: 3,
    }),
    fc.constantFrom(0, 0, 15, 16, 200),
  )
  .map(([chosen, more]) => [...chosen, ...padding(more)])
const ranges = mostly(fc.oneof(items, items.map(String)), fc.constantFrom(7, [null], {}))
const optional = (arbitrary, freq) => fc.option(arbitrary, { freq, nil: 'left out' })
// An empty `allow` is the one difference between the ways, and has tests of its own.
const plainRules = fc
  .record({
    allow: optional(ranges, 3),
    deny: optional(fc.oneof({ arbitrary: ranges, weight: 5 }, fc.constantFrom(undefined, [])), 4),
    except: fc.oneof(fc.constant('left out'), optional(ranges, 3)),
    status: mostly(fc.constantFrom('left out', 403), fc.constant(200)),
    reportOnly: mostly(fc.constant('left out'), fc.constantFrom(true, 'yes')),
    enabled: mostly(fc.constant('left out'), fc.boolean()),
  })
  .map((rules) =>
    Object.fromEntries(Object.entries(rules).filter(([, value]) => value !== 'left out')),
  )

const gettersOf = (rules) =>
  Object.fromEntries(Object.entries(rules).map(([key, value]) => [key, { get: () => value }]))
const FORMS = {
  plain: (rules) => rules,
  inherited: (rules) => Object.create(rules),
  "a class's getters": (rules) => Object.create(Object.create({}, gettersOf(rules))),
  'with toJSON': (rules) => {
    for (const list of Object.values(rules).filter(Array.isArray)) list.toJSON = () => 'alike'
    return rules
  },
}

/** Changes the rules so that they admit everyone. */
function loosen(rules) {
  if (Array.isArray(rules.allow)) rules.allow.push('any')
  if (Array.isArray(rules.deny)) rules.deny.length = 0
  Object.assign(rules, { enabled: false })
}

async function start(t, options) {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(clientIp, { ranges: RANGES, ...options })
  return app
}

const codeOf = (error) => (/^FST_CLIENT_IP_/.test(error.code) ? error.code : assert.ifError(error))
const ADMITTED = 'admitted'
const SHUT = 'malformed-flag null'
const wordsFor = ({ admitted, reason, item }) => (admitted ? ADMITTED : `${reason} ${item}`)
const onRefused = (_request, reply, refusal) => reply.send(wordsFor(refusal))
const handler = async () => ADMITTED

function viaRoute(declare, optionsOf = () => ({})) {
  return async (t, rules) => {
    const app = await start(t, { onRefused, ...optionsOf(rules) })
    declare(app, rules)
    return async (remoteAddress) => (await app.inject({ url: '/', remoteAddress })).body
  }
}
const viaHook = (hookOf) =>
  viaRoute((app, rules) => app.get('/', { onRequest: hookOf(rules, app) }, handler))

/** Each takes the rules, and gives a function that judges a client. These read the rules at once. */
const FIXED_WAYS = {
  ipGuard: viaHook((rules) => clientIp.ipGuard(rules)),
  'app.ipGuard': viaHook((rules, app) => app.ipGuard(rules)),
  addHook: viaRoute((app, rules) =>
    app.addHook('onRequest', clientIp.ipGuard(rules)).get('/', handler),
  ),
  ipFilter: viaRoute((app, ipFilter) => app.get('/', { config: { ipFilter } }, handler)),
  filter: viaRoute(
    (app) => app.get('/', handler),
    (filter) => ({ filter }),
  ),
  async 'the audit'(t, ipFilter) {
    const app = (await start(t)).get('/', { config: { ipFilter } }, handler)
    return async (ip) => wordsFor((await app.ready()).ipAudit.check({ ip, url: '/' }))
  },
  async compile(t, rules) {
    const compiled = (await start(t)).ipRanges.compile(rules)
    return (ip) => wordsFor(compiled.check(ip))
  },
}
/** These read the rules at each question. */
const ASKED_WAYS = {
  'a function': viaHook((rules) => clientIp.ipGuard(() => rules)),
  'an async function': viaHook((rules, app) => app.ipGuard(async () => rules)),
  async check(t, rules) {
    const { ipRanges } = await start(t)
    return (ip) => wordsFor(ipRanges.check(ip, rules))
  },
}
// These find some mistakes only in a request, where they refuse instead of throwing.
const REFUSE_FOR_A_MISTAKE = ['addHook', 'a function', 'an async function']

async function outcomeOf(makeJudge) {
  try {
    const judge = await makeJudge()
    return await Promise.all(CLIENTS.map(judge))
  } catch (error) {
    return codeOf(error)
  }
}

check(
  'every way in gives one verdict, or one error code',
  200,
  [plainRules, fc.constantFrom(...Object.keys(FORMS))],
  (rules, form) =>
    withTeardown(async (t) => {
      const worker = await clientIp.openRanges({ ranges: RANGES, logger: { info() {}, warn() {} } })
      t.teardown(worker.close)
      const expected = await outcomeOf(() => (ip) => wordsFor(worker.check(ip, rules)))

      for (const [name, way] of Object.entries({ ...FIXED_WAYS, ...ASKED_WAYS })) {
        const own = structuredClone(rules)
        const outcome = await outcomeOf(async () => {
          const judge = await way(t, FORMS[form](own))
          if (name in FIXED_WAYS) loosen(own)
          return judge
        })
        const isShut = REFUSE_FOR_A_MISTAKE.includes(name) && Array.isArray(outcome)
        const isMistake = typeof expected === 'string'
        assert.deepEqual(outcome, isShut && isMistake ? CLIENTS.map(() => SHUT) : expected, name)
      }

      // `clientIpAllowed` looks only at the ranges.
      if (rules.enabled === false || rules.reportOnly === true) return
      const app = await start(t)
      const given = FORMS[form](structuredClone(rules))
      const allowed = await outcomeOf(
        () => (remoteAddress) =>
          app.clientIpOf({ socket: { remoteAddress }, headers: {} }).clientIpAllowed(given),
      )
      assert.deepEqual(allowed, expected.map?.((words) => words === ADMITTED) ?? expected)
    }),
)
