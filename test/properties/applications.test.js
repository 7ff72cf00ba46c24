const assert = require('node:assert/strict')
const { setImmediate: nextTurn } = require('node:timers/promises')
const fc = require('fast-check')
const Fastify = require('fastify')
const fastifyPlugin = require('fastify-plugin')
const clientIp = require('fastify-client-ip')
const { INSIDE, OUTSIDE } = require('../helpers/app')
const { check } = require('./check')

const { internalOnly, ipGuard } = clientIp
const STAGES = ['onRequest', 'preParsing', 'preValidation', 'preHandler']
const FLAGS = {
  internalOnly: { config: { internalOnly: true } },
  ipFilter: { config: { ipFilter: { deny: OUTSIDE, status: 403 } } },
}
const GUARDS = {
  ...FLAGS,
  ...Object.fromEntries(STAGES.map((stage) => [stage, { [stage]: internalOnly }])),
  ipGuard: { preHandler: [ipGuard({ allow: 'private' })] },
  'a careless wrapper': {
    preHandler: async (request, reply) => internalOnly(request, reply, () => {}),
  },
}
const ON_REFUSED = {
  none: undefined,
  nothing: () => {},
  'returns true': async () => nextTurn(true),
  sends: (request, reply) => void reply.code(418).send({}),
  'sends late': async (request, reply) => reply.send(await nextTurn('no')),
  'sets a header': async (request, reply) => reply.header('x-why', 'no'),
  'calls the not-found handler': (request, reply) => reply.callNotFound(),
  throws: () => assert.fail('thrown on purpose'),
  rejects: () => nextTurn().then(() => Promise.reject(undefined)),
}

const route = fc.record({
  kind: fc.constant('route'),
  guard: fc.constantFrom('open', 'falls through', ...Object.keys(GUARDS)),
})
const { context } = fc.letrec((tie) => ({
  context: fc.record({
    kind: fc.constant('context'),
    encapsulated: fc.boolean(),
    awaited: fc.boolean(),
    slowOnSend: fc.boolean(),
    hook: fc.option(fc.constantFrom(...STAGES), { freq: 2 }),
    notFound: fc.option(
      fc.record({ flag: fc.constantFrom('open', ...Object.keys(FLAGS)), first: fc.boolean() }),
      { freq: 2 },
    ),
    steps: fc.array(fc.oneof({ maxDepth: 3 }, route, tie('context')), { maxLength: 4 }),
  }),
}))
const plugin = fc.record({
  position: fc.nat(12),
  awaited: fc.boolean(),
  onRefused: fc.constantFrom(...Object.keys(ON_REFUSED)),
})

/** Builds the application, and a model of it: which URLs have a guard of their own, or one round them. */
async function build(tree, { position, awaited, onRefused }) {
  const app = Fastify()
  const ran = []
  const routes = []
  let steps = 0
  let pluginScope
  const handlerOf = (kind, isGuarded) => async () =>
    ran.push({ kind, guarded: isGuarded() }) && 'page'
  const isWithin = (scope, test) =>
    scope !== undefined && (test(scope) || isWithin(scope.parent, test))
  const hooked = (scope) => isWithin(scope, ({ hasHook }) => hasHook)

  async function addPlugin(instance, scope) {
    pluginScope = scope
    const registered = instance.register(clientIp, { onRefused: ON_REFUSED[onRefused] })
    if (awaited) await registered
  }

  async function fill(instance, scope, node, ownsScope) {
    const setNotFound = () =>
      instance.setNotFoundHandler(
        { ...FLAGS[node.notFound.flag] },
        handlerOf('not found', () => node.notFound.flag !== 'open'),
      )
    if (ownsScope && node.notFound?.first) setNotFound()
    if (node.slowOnSend)
      instance.addHook('onSend', async (request, reply, payload) => nextTurn(payload))
    if (node.hook !== null && node !== tree)
      scope.hasHook = Boolean(instance.addHook(node.hook, internalOnly))
    for (const step of node.steps) {
      const name = `/${steps}`
      if (steps++ === position) await addPlugin(instance, scope)
      if (step.kind === 'route') {
        const guarded = () => step.guard in GUARDS || hooked(scope)
        routes.push({
          url: instance.prefix + name,
          scope,
          guarded,
          fallsThrough: step.guard === 'falls through',
        })
        instance.post(
          name,
          { ...GUARDS[step.guard] },
          step.guard === 'falls through'
            ? (request, reply) => void reply.callNotFound()
            : handlerOf('route', guarded),
        )
      } else {
        const child = (inner) =>
          fill(inner, step.encapsulated ? { parent: scope } : scope, step, step.encapsulated)
        const registered = instance.register(step.encapsulated ? child : fastifyPlugin(child), {
          prefix: name,
        })
        if (step.awaited) await registered
      }
    }
    if (ownsScope && node.notFound?.first === false) setNotFound()
    if (ownsScope)
      routes.push({
        url: `${instance.prefix}/absent`,
        scope,
        guarded: () => false,
        fallsThrough: true,
      })
  }

  const root = {}
  await fill(app, root, tree, true)
  await app.after()
  if (pluginScope === undefined) await addPlugin(app, root)
  await app.ready()
  return { app, ran, routes, isCovered: (scope) => isWithin(scope, (each) => each === pluginScope) }
}

check(
  'in any application, no guarded handler and no not-found handler runs for a refused client',
  150,
  [context, plugin],
  async (tree, placement) => {
    const { app, ran, routes, isCovered } = await build(tree, placement)
    async function handlersRunFor(url, remoteAddress) {
      await app.inject({ method: 'POST', url, remoteAddress, body: {} })
      await nextTurn()
      return ran.splice(0)
    }
    for (const { url, scope, guarded, fallsThrough } of routes) {
      const forStranger = await handlersRunFor(url, OUTSIDE)
      assert.deepEqual(guarded() ? forStranger : forStranger.filter((run) => run.guarded), [], url)
      if (fallsThrough) continue
      if (!guarded()) assert.equal(forStranger.length, 1, `${url} is open`)
      assert.equal(
        (await handlersRunFor(url, INSIDE)).length,
        isCovered(scope) || !guarded() ? 1 : 0,
        `${url} for an insider`,
      )
    }
    await app.close()
  },
)
