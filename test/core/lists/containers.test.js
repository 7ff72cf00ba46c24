// What a container learns of its networks and its proxy, when the machine's answers are odd.
const diagnostics = require('node:diagnostics_channel')
const dns = require('node:dns/promises')
const fs = require('node:fs/promises')
const os = require('node:os')
const { setImmediate: nextTurn } = require('node:timers/promises')
const t = require('tap')
const { readNetworks } = require('../../../dist/lib/core/lists/containers/networks')
const { clientOf } = require('../../../dist/lib/core/rules/client')
const { RuleEngine } = require('../../../dist/lib/core/rules/engine')
const { fakeDocker } = require('../../helpers/docker')

const PROXY = '172.18.0.2'
const NEIGHBOUR = '172.18.0.4'
const IPV4_TABLE = '/proc/net/route'
const IPV6_TABLE = '/proc/net/ipv6_route'

function withInterfaces(t, ...cidrs) {
  const eth0 = cidrs.map((cidr) => ({ cidr }))
  t.capture(os, 'networkInterfaces', () => ({ eth0, eth1: undefined }))
}

async function watchNginx(t) {
  const warnings = []
  const log = { info() {}, warn: (_fields, message) => warnings.push(message) }
  const engine = await RuleEngine.create({ proxies: ['container:nginx'] }, log)
  t.teardown(() => engine.close())
  const list = engine.registry.containers.get('container:nginx')
  return {
    engine,
    list,
    warnings,
    isTrusted: (ip) => list.matcher.has(clientOf(ip).verified),
    isInternal: (ip) => engine.allows({ allow: 'internal' }, clientOf(ip)),
  }
}

t.test('one route that cannot be read hides the networks of its family alone', async (t) => {
  const { routes } = fakeDocker(t, {})
  const sound = { ...routes }
  for (const [path, route, blocks] of [
    [IPV4_TABLE, 'eth0 00000000', ['fd00:18::/64']],
    [IPV4_TABLE, `eth0 00000000 ${'0'.repeat(10)}`, ['fd00:18::/64']],
    [IPV6_TABLE, `0 00 0 00 ${'0'.repeat(34)}`, ['172.18.0.0/16']],
  ]) {
    Object.assign(routes, sound, { [path]: `${sound[path]}${route}\n` })
    const networks = await readNetworks()
    t.strictSame([networks.blocks, networks.isIncomplete], [blocks, true], route)
  }
})

t.test('a family without a private network needs no routing table', async (t) => {
  delete fakeDocker(t, {}).routes[IPV6_TABLE]
  withInterfaces(t, '172.18.0.9/16')
  t.has(await readNetworks(), { blocks: ['172.18.0.0/16'], isIncomplete: false })
})

t.test("a gateway is read in the processor's byte order, whatever pads the columns", async (t) => {
  fakeDocker(t, {})
  for (const [order, hex] of Object.entries({ LE: 'FE0012AC', BE: 'AC1200FE' })) {
    const table = Buffer.from(` eth0  00000000 \t${hex}\n`)
    t.capture(os, 'endianness', () => order)
    t.capture(fs, 'readFile', async (_path, encoding) => (encoding ? table.toString() : table))
    t.equal((await readNetworks()).gateways[0], '172.18.0.254', order)
  }
})

t.test('a network counts only if it is private from end to end', async (t) => {
  fakeDocker(t, {})
  withInterfaces(t, '10.0.0.9/7', '192.168.0.9/24', null)
  const { blocks, own } = await readNetworks()
  t.strictSame([blocks, own], [['192.168.0.0/24'], ['10.0.0.9', '192.168.0.9']])
})

t.test('if the interfaces cannot be read, only loopback is internal', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  t.capture(os, 'networkInterfaces', () => {
    throw new Error('EACCES')
  })
  const { engine, isInternal, isTrusted, warnings } = await watchNginx(t)
  await engine.start()
  t.strictSame(
    [isInternal('127.0.0.1'), isInternal(NEIGHBOUR), isTrusted(PROXY)],
    [true, false, true],
  )
  t.match(warnings, [/outside this container's networks/, /routing table/])
})

t.test('every address of the name is trusted, but no reserved one', async (t) => {
  fakeDocker(t, {})
  const records = [PROXY, NEIGHBOUR, '240.0.0.1'].map((address) => ({ address }))
  t.capture(dns, 'lookup', async (_name, { all }) => (all ? records : records[0]))
  const { engine, isTrusted } = await watchNginx(t)
  await engine.start()
  t.strictSame([PROXY, NEIGHBOUR, '240.0.0.1'].map(isTrusted), [true, true, false])
})

t.test('a name counts as loaded only once it has given an address', async (t) => {
  const docker = fakeDocker(t, {})
  const loads = []
  const listener = (message) => loads.push(message)
  diagnostics.subscribe('fastify-client-ip:load', listener)
  t.teardown(() => diagnostics.unsubscribe('fastify-client-ip:load', listener))
  const { engine, list } = await watchNginx(t)
  await engine.start()
  t.equal(list.loadedAt, null)
  docker.names.nginx = [PROXY]
  await docker.pass(5)
  t.not(list.loadedAt, null)
  t.equal(list.readAs, 'host name')
  t.has(loads, Array(2).fill({ kind: 'list', name: 'container:nginx' }))
})

/** Gives a function that lets the time for each look-up run out. */
function holdDeadlines(t) {
  const pending = new Set()
  t.capture(globalThis, 'setTimeout', (callback) => pending.add(callback) && callback)
  t.capture(globalThis, 'clearTimeout', (callback) => pending.delete(callback))
  return () => pending.forEach((callback) => callback())
}

t.test('start-up does not wait for a look-up that is overdue', async (t) => {
  fakeDocker(t, { nginx: new Promise(() => {}) })
  const { engine, isTrusted } = await watchNginx(t)
  const runOut = holdDeadlines(t)
  const started = engine.start().then(() => 'started')
  await nextTurn()
  runOut()
  t.equal(await Promise.race([started, nextTurn('waiting')]), 'started')
  t.equal(isTrusted(PROXY), false)
})

t.test('a look-up that was answered never becomes overdue', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  const { engine, list } = await watchNginx(t)
  const runOut = holdDeadlines(t)
  await engine.start()
  runOut()
  t.equal(list.error, null)
})

t.test('closing ends the look-ups', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  const { engine } = await watchNginx(t)
  const timer = { unref: () => timer }
  t.capture(globalThis, 'setInterval', () => timer)
  const cleared = t.capture(globalThis, 'clearInterval')
  await engine.start()
  engine.close()
  t.strictSame(cleared.args(), [[timer]])
})

t.test('after closing, an answer changes nothing and starts no more look-ups', async (t) => {
  const docker = fakeDocker(t, { nginx: [PROXY] })
  const { engine, isTrusted } = await watchNginx(t)
  const started = engine.start()
  engine.close()
  await started
  await docker.pass(5)
  t.strictSame([isTrusted(PROXY), docker.lookups], [false, 1])
})

t.test('under Podman, unreadable interfaces are not taken for several networks', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  t.intercept(process, 'env', { value: { ...process.env, container: 'podman' } })
  t.capture(os, 'networkInterfaces', () => {
    throw new Error('EACCES')
  })
  const { engine, warnings } = await watchNginx(t)
  await engine.start()
  t.match(warnings.join(), /routing table/)
  t.notMatch(warnings.join(), /several networks/)
})
