// Random applications: what the audit says, against what happens to requests.
const assert = require('node:assert/strict')
const fc = require('fast-check')
const Fastify = require('fastify')
const clientIp = require('fastify-client-ip')
const { check } = require('./check')

const STRANGER = '203.0.113.7'
const CLIENTS = ['10.0.0.5', '198.51.100.7', '192.0.2.9', STRANGER]
// Each path, with a URL that it serves unless another route comes first.
const PATHS = {
  '/': '/',
  '/a': '/a',
  '/Ab/': '/Ab/',
  '/a/:x': '/a/1',
  '/a/:y/b': '/a/1/b',
  '/a/b': '/a/b',
  '/n/:id(^\\d+|x)': '/n/12',
  '/n/*': '/n/y/z',
  '/o/:maybe?': '/o',
  '/f/:name.:type': '/f/a.b',
  '/t::x': '/t:x',
}

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 })
const rules = fc.constantFrom(
  { allow: '198.51.100.0/24' },
  { allow: 'any', deny: '192.0.2.0/24' },
  { allow: '0.0.0.0/0' },
  { deny: ['192.0.2.0/24', '198.51.100.0/24'], except: '198.51.100.7' },
  { allow: 'internal', reportOnly: true },
  { allow: 'internal', enabled: false },
)
const hook = fc.record({
  stage: fc.constantFrom('onRequest', 'preParsing', 'preValidation', 'preHandler'),
  rules: maybe(rules),
})
const flags = fc.record(
  { internalOnly: fc.boolean(), ipFilter: fc.oneof(rules, fc.constant(false)) },
  { requiredKeys: [] },
)
const route = fc.record({
  method: fc.constantFrom('GET', 'POST'),
  url: fc.constantFrom(...Object.keys(PATHS)),
  config: flags,
  hook: maybe(hook),
  changedAfterwards: fc.option(flags, { nil: undefined, freq: 2 }),
})
const context = fc.record({
  routes: fc.array(route, { minLength: 1, maxLength: 4 }),
  hook: maybe(hook),
  setByOnRoute: maybe(flags),
  registersPlugin: fc.boolean(),
})
const application = fc.record({
  contexts: fc.array(context, { minLength: 1, maxLength: 3 }),
  // How many contexts load before the root's registration. At 3 there is none.
  position: fc.constantFrom(0, 0, 0, 1, 3),
  filter: maybe(rules),
  routerOptions: fc.record({ caseSensitive: fc.boolean(), ignoreTrailingSlash: fc.boolean() }),
})

const hookOf = ({ rules }) => (rules ? clientIp.ipGuard(rules) : clientIp.internalOnly)

function declare(scope, { method, url, config, hook, changedAfterwards }) {
  const options = { method, url, config: { ...config }, handler: async () => 'ok' }
  if (hook) options[hook.stage] = hookOf(hook)
  try {
    scope.route(options)
  } catch (error) {
    if (error.code !== 'FST_ERR_DUPLICATED_ROUTE') throw error
  }
  Object.assign(options.config, changedAfterwards)
}

async function build({ contexts, position, filter, routerOptions }) {
  const app = Fastify({ routerOptions })
  const seen = { reason: null }
  const onRefused = (request, reply, { reason }) => void (seen.reason = reason)
  const options = { echo: false, scoped: true, onRefused, ...(filter && { filter }) }
  let audit
  app.addHook('onRequest', async (request) => void (seen.route = request.routeOptions.url))
  for (const [index, { routes, hook, setByOnRoute, registersPlugin }] of contexts.entries()) {
    if (index === position) audit = (await app.register(clientIp, options), app.ipAudit)
    const plugin = async (scope) => {
      if (index < position && (registersPlugin || index === 0)) {
        await scope.register(clientIp, options)
        audit ??= scope.ipAudit
      }
      scope.addHook('onRoute', (each) => {
        if (setByOnRoute) each.config = { ...each.config, ...setByOnRoute }
      })
      for (const each of routes) declare(scope, each)
      if (hook) scope.addHook(hook.stage, hookOf(hook))
    }
    await app.register(plugin, { prefix: `/c${index}` })
  }
  await app.ready()
  return { app, audit, seen }
}

function requestsTo({ contexts }) {
  const requests = contexts.flatMap(({ routes }, index) =>
    routes.flatMap(({ method, url }) =>
      (method === 'GET' ? ['GET', 'HEAD'] : [method]).map((each) => ({
        method: each,
        url: `/c${index}${PATHS[url]}`,
      })),
    ),
  )
  return requests.flatMap((request) => CLIENTS.map((ip) => ({ ...request, ip })))
}

/** Fastify reports one URL for the two routes that a prefix or an optional parameter makes. */
const stemOf = (url) => url.toLowerCase().replace(/\/(:maybe\??)?$/, '')

check('the audit agrees with real requests', 60, [application], async (plan) => {
  const { app, audit, seen } = await build(plan)
  const listed = audit.routes()
  const changes = plan.contexts.some(({ routes }) => routes.some((each) => each.changedAfterwards))
  const isAllInView = plan.position === 0 && !changes

  for (const { ip, method, url } of requestsTo(plan)) {
    seen.reason = null
    const { statusCode } = await app.inject({ method, url, remoteAddress: ip })
    const admitted = statusCode === 200
    const where = `${ip} ${method} ${url}\n${audit.print()}`

    const entries = listed.filter(
      (each) => each.method === method && stemOf(each.url) === stemOf(seen.route),
    )
    assert.notEqual(entries.length, 0, `left out: ${where}`)
    const accesses = entries.map(({ access }) => access)
    const all = (access) => accesses.every((each) => each === access)
    if (ip === STRANGER && admitted) assert.ok(!all('allow-list'), `shown as shut: ${where}`)
    if (!admitted) assert.ok(!all('open'), `shown as open: ${where}`)

    const verdict = audit.check({ ip, method, url })
    if (isAllInView) assert.notEqual(verdict.admitted, null, `unknown: ${where}`)
    if (verdict.admitted !== null) assert.equal(verdict.admitted, admitted, where)
    if (isAllInView) assert.equal(verdict.reason, seen.reason, where)
  }
  await app.close()
})
