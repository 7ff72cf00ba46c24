// What an engine starts and ends, and the work that it spares.
const { setImmediate: nextTurn } = require('node:timers/promises')
const t = require('tap')
const { clientOf } = require('../../../dist/lib/core/rules/client')
const { RuleEngine } = require('../../../dist/lib/core/rules/engine')
const { fakeDocker } = require('../../helpers/docker')
const { writeDatabase } = require('../../helpers/mmdb')

const CLIENT = '10.0.0.5'

async function start(t, options, base) {
  const lines = []
  const log = { info: (_fields, message) => lines.push(message), warn() {} }
  const engine = await RuleEngine.create(options, log, base)
  t.teardown(() => engine.close())
  await engine.start()
  return { engine, lines }
}

t.test('a container narrows `internal`, unless the option is given', async (t) => {
  fakeDocker(t, { nginx: ['172.18.0.2'] })
  const proxies = ['container:nginx']
  for (const [options, expected] of [
    [{}, [true, true]],
    [{ proxies }, [false, true]],
    [{ proxies, internal: CLIENT }, [true, false]],
  ]) {
    const { engine } = await start(t, options)
    const isInternal = (ip) => engine.allows({ allow: 'internal' }, clientOf(ip))
    t.strictSame([CLIENT, '172.18.0.4'].map(isInternal), expected)
    t.equal(engine.containers === null, options.proxies === undefined)
  }
})

t.test('only the engine that opened a database logs it', async (t) => {
  const file = writeDatabase(t, { '192.0.2.1': { country_code: 'DE' } })
  const { engine, lines } = await start(t, { geo: { file } })
  t.match(lines.splice(0), [/geo.file loaded/])
  await start(t, {}, engine)
  t.strictSame(lines, [])
})

t.test('many sources draw no warning of a leak', async (t) => {
  const warned = t.capture(process, 'emitWarning')
  const source = { load: () => nextTurn([CLIENT]) }
  const lists = Array.from({ length: 20 }, (_, at) => [`list${at}`, source])
  await start(t, { ranges: Object.fromEntries(lists) })
  t.strictSame(warned.args(), [])
})

t.test('closing ends the timer of entries that expire', async (t) => {
  const { engine } = await start(t, { ranges: { banned: [] } })
  const timersSet = t.capture(globalThis, 'setTimeout', setTimeout)
  await engine.registry.editorOf('banned').add(CLIENT, { ttl: 600_000 })
  const timer = timersSet().at(-1).returned
  const cleared = t.capture(globalThis, 'clearTimeout', clearTimeout)
  engine.close()
  t.ok(cleared.args().some(([each]) => each === timer))
})

t.test('rules without places make no look-up', async (t) => {
  const { engine } = await start(t, {})
  const lookUps = t.capture(engine, 'placeOf')
  t.equal(engine.allows({ allow: CLIENT }, clientOf(CLIENT)), true)
  t.equal(lookUps().length, 0)
})

t.test('an empty allow is a mistake in fixed rules, and admits nobody in asked ones', async (t) => {
  const { engine } = await start(t, {})
  t.throws(() => engine.compileGuard({ allow: null }, 'rules'), { code: /INVALID_OPTION/ })
  const guard = engine.askedGuard({ allow: null }, 'rules')
  t.equal(engine.verdictOf(guard, clientOf(CLIENT)).reason, 'not-allowed')
})
