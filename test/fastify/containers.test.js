const fs = require('node:fs')
const os = require('node:os')
const { setImmediate: nextTurn } = require('node:timers/promises')
const clientIp = require('fastify-client-ip')
const t = require('tap')
const {
  bareApp,
  buildApp,
  from,
  listen,
  OUTSIDE,
  startupError,
  statuses,
  xff,
} = require('../helpers/app')
const { fakeDocker } = require('../helpers/docker')

const proxies = ['container:nginx']
const PROXY = '172.18.0.2'
const MOVED = '172.18.0.3'
const NEIGHBOUR = '172.18.0.4'

const ipOf = async (app, peer, headers = xff(OUTSIDE)) =>
  (await from(app, peer, '/info', headers)).json().ip
const warnings = (app) => app.logs.filter(({ level }) => level === 40)

t.test('a container is one required hop', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  const app = await buildApp(t, { proxies, explain: true })
  t.equal(await ipOf(app, PROXY, xff(`${NEIGHBOUR}, ${OUTSIDE}`)), OUTSIDE)
  t.equal(await ipOf(app, PROXY, {}), null)
  t.equal(await ipOf(app, NEIGHBOUR), NEIGHBOUR)
  t.match(app.ipRanges.status(), [{ name: 'container:nginx', size: 1, stale: false }])
  t.throws(() => app.ipRanges.set('container:nginx', 'private'), { code: /UNKNOWN_LIST/ })
  const explained = await from(app, PROXY, '/ip/explain', xff(NEIGHBOUR))
  t.match(explained.body, 'proxies[0] (container:nginx)')
})

t.test('internal is the own private networks, less gateways and first addresses', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  const app = await buildApp(t, { proxies })
  const inside = ['127.0.0.1', '::1', NEIGHBOUR, '172.18.0.253', '172.18.0.255', 'fd00:18::4']
  const gateways = ['172.18.0.1', '172.18.0.254', 'fd00:18::1', 'fd00:18::fe']
  const outside = [...gateways, PROXY, '172.19.0.4', '10.0.0.2', 'fe80::4', '8.8.8.4']
  for (const [clients, status] of [
    [inside, 200],
    [outside, 404],
  ]) {
    for (const client of clients) {
      t.same(await statuses(app, '/internal', [client]), [status], client)
      t.same(await statuses(app, '/internal', [PROXY], xff(client)), [status], `via ${client}`)
    }
  }
  const explicit = await buildApp(t, { proxies, internal: '10.0.0.0/8' })
  t.same(await statuses(explicit, '/internal', ['10.0.0.2', NEIGHBOUR]), [200, 404])
})

for (const table of [undefined, 'eth0 unreadable\n']) {
  t.test(`a network is not internal with the routing table ${table}`, async (t) => {
    const docker = fakeDocker(t, { nginx: [PROXY] })
    docker.routes['/proc/net/route'] = table
    const app = await buildApp(t, { proxies })
    await docker.pass(5)
    t.same(await statuses(app, '/internal', [NEIGHBOUR, '127.0.0.1']), [404, 200])
    t.equal(warnings(app).filter(({ msg }) => msg.includes('routing table')).length, 1)
  })
}

t.test('the name may be missing, appear, move and vanish', async (t) => {
  const docker = fakeDocker(t, {})
  const app = await buildApp(t, { proxies })
  t.match(warnings(app), [{ msg: /ENOTFOUND nginx/ }])
  docker.names.nginx = [PROXY]
  t.same(await statuses(app, '/internal', [PROXY], xff(NEIGHBOUR)), [404], 'not yet known')
  const advised = warnings(app).filter(({ advice }) => advice !== undefined)
  t.match(advised, [{ advice: 'undeclared-proxy', msg: /not an address of container:nginx/ }])
  t.equal(advised[0].options, null)
  await docker.pass(1)
  t.equal(await ipOf(app, PROXY), OUTSIDE, 'a forwarded request brings the look-up forward')

  docker.names.nginx = [MOVED]
  await docker.pass(5)
  t.same([await ipOf(app, MOVED), await ipOf(app, PROXY)], [OUTSIDE, PROXY])

  delete docker.names.nginx
  await docker.pass(5)
  t.equal(await ipOf(app, MOVED), MOVED)
  t.same(await statuses(app, '/internal', [MOVED]), [404], 'nor does it become internal')
})

t.test('requests cannot drive look-ups', async (t) => {
  const docker = fakeDocker(t, { nginx: [PROXY] })
  const app = await buildApp(t, { proxies })
  await ipOf(app, OUTSIDE)
  await docker.pass(1)
  t.equal(docker.lookups, 1, 'a public peer causes none')
  for (let count = 0; count < 20; count++) await ipOf(app, '172.18.0.1')
  await docker.pass(2)
  t.equal(docker.lookups, 2)
})

/** Starts an application, and lets its next look-up wait behind others until it is overdue. */
async function withBlockedQueue(t) {
  const docker = fakeDocker(t, { nginx: [PROXY] })
  const app = await buildApp(t, { proxies })
  await app.ready()
  const { setTimeout } = globalThis
  t.capture(globalThis, 'setTimeout', (callback, delay, ...rest) =>
    setTimeout(callback, delay <= 2000 ? 0 : delay, ...rest),
  )
  let unblock
  docker.queue = new Promise((resolve) => (unblock = resolve))
  await docker.pass(5)
  await new Promise((resolve) => setTimeout(resolve, 0))
  return { docker, app, unblock }
}

t.test('behind look-ups that hang, the proxy stays trusted until the answer comes', async (t) => {
  const { docker, app, unblock } = await withBlockedQueue(t)
  await docker.pass(3600)
  t.equal(await ipOf(app, PROXY), OUTSIDE)
  t.match(app.ipRanges.status(), [{ size: 1, stale: true }])
  t.match(warnings(app), { length: 1, 0: { msg: /last addresses stay trusted/ } })
  t.equal(docker.lookups, 2, 'no more look-ups join the queue')

  docker.names.nginx = [MOVED]
  unblock()
  await docker.pass(1)
  t.same([await ipOf(app, MOVED), await ipOf(app, PROXY)], [OUTSIDE, PROXY])
  t.match(app.ipRanges.status(), [{ stale: false }])
})

t.test('a late "no such name" ends the trust at once', async (t) => {
  const { docker, app, unblock } = await withBlockedQueue(t)
  t.equal(await ipOf(app, PROXY), OUTSIDE)
  delete docker.names.nginx
  unblock()
  await docker.pass(1)
  t.equal(await ipOf(app, PROXY), PROXY)
})

t.test(
  'the own addresses, which rootless Podman gives to visitors, are not internal',
  async (t) => {
    fakeDocker(t, { nginx: [PROXY] })
    const app = await buildApp(t, { proxies })
    for (const own of ['172.18.0.9', 'fd00:18::9']) {
      t.same(await statuses(app, '/internal', [own]), [404], own)
      t.same(await statuses(app, '/internal', [PROXY], xff(own)), [404], `via ${own}`)
    }
    t.same(await statuses(app, '/internal', ['127.0.0.1', '172.18.0.10']), [200, 200])
  },
)

t.test('Podman draws a warning while every private address is internal', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  t.intercept(process, 'env', { value: { ...process.env, container: 'podman' } })
  const warningsWith = async (options) => warnings(await buildApp(t, options))
  const [warning] = await warningsWith({})
  t.match(warning, { advice: 'podman', msg: /internal-only routes/ })
  const advised = await buildApp(t, warning.options)
  t.same(await statuses(advised, '/internal', ['10.0.2.100', '127.0.0.1']), [404, 200])
  t.same(
    warnings(advised).filter(({ advice }) => advice === 'podman'),
    [],
  )
  t.match(await warningsWith({ proxies: ['same-host'] }), [{ advice: 'podman' }])
  t.same(await warningsWith({ proxies }), [])
})

t.test('an address outside the own networks draws one warning', async (t) => {
  const docker = fakeDocker(t, { nginx: [PROXY, '127.0.0.1'] })
  const app = await buildApp(t, { proxies })
  t.same(warnings(app), [])
  docker.names.nginx = [PROXY, '10.96.0.7']
  await docker.pass(15)
  t.equal(warnings(app).length, 1)
  t.match(warnings(app), [{ list: 'container:nginx', msg: /gives 10\.96\.0\.7, outside/ }])
  t.equal(await ipOf(app, '10.96.0.7'), OUTSIDE)
})

t.test('a name may carry its network', async (t) => {
  fakeDocker(t, { 'nginx.shop_back': [PROXY] })
  const app = await buildApp(t, { proxies: ['container:nginx.shop_back'] })
  t.equal(await ipOf(app, PROXY), OUTSIDE)
})

t.test('a gateway, or a public address outside the own networks, is never trusted', async (t) => {
  const refused = ['172.18.0.1', '172.18.0.254', '8.8.4.4', '8.8.8.1']
  fakeDocker(t, { nginx: [...refused, PROXY] })
  const app = await buildApp(t, { proxies })
  t.match(warnings(app), [{ msg: refused.join(', ') }])
  for (const peer of refused) t.equal(await ipOf(app, peer), peer)
  t.equal(await ipOf(app, PROXY), OUTSIDE)
})

t.test('a public address in an own network is trusted, if its gateway is known', async (t) => {
  const docker = fakeDocker(t, { nginx: ['8.8.8.4'] })
  const app = await buildApp(t, { proxies })
  t.equal(await ipOf(app, '8.8.8.4'), OUTSIDE)
  t.same(warnings(app), [])
  delete docker.routes['/proc/net/route']
  await docker.pass(5)
  t.equal(await ipOf(app, '8.8.8.4'), '8.8.8.4')
})

t.test('each different problem gets a warning, and a repeated one none', async (t) => {
  const docker = fakeDocker(t, {})
  const app = await buildApp(t, { proxies })
  docker.names.nginx = ['8.8.4.4', '8.8.4.5']
  await docker.pass(5)
  docker.names.nginx.reverse()
  await docker.pass(5)
  t.match(warnings(app), { length: 2, 0: { msg: /ENOTFOUND/ }, 1: { msg: /8\.8\.4\.4/ } })
})

t.test('under Podman on several networks, only loopback is internal', async (t) => {
  const docker = fakeDocker(t, { nginx: [PROXY] })
  const eth0 = ['172.18.0.9/16', '172.19.0.9/16'].map((cidr) => ({ cidr }))
  t.capture(os, 'networkInterfaces', () => ({ eth0 }))
  const clients = [NEIGHBOUR, '172.19.0.2', '127.0.0.1']
  t.same(await statuses(await buildApp(t, { proxies }), '/internal', clients), [200, 200, 200])

  t.intercept(process, 'env', { value: { ...process.env, container: 'podman' } })
  const app = await buildApp(t, { proxies })
  await docker.pass(5)
  t.match(warnings(app), { length: 1, 0: { msg: /Podman/ } })
  t.same(await statuses(app, '/internal', clients), [404, 404, 200])
})

t.test('a proxy that names itself has lost the address, and a neighbour has not', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  for (const [forwarded, advice] of [
    [PROXY, ['address-lost']],
    [`${OUTSIDE}, ${PROXY}`, ['address-lost']],
    [NEIGHBOUR, []],
  ]) {
    const app = await buildApp(t, { proxies })
    await ipOf(app, PROXY, xff(forwarded))
    t.same(
      warnings(app).map((line) => line.advice),
      advice,
      forwarded,
    )
  }
})

t.test('Docker draws a warning only where a published port could reach `internal`', async (t) => {
  let isDocker = true
  const { existsSync } = fs
  t.capture(fs, 'existsSync', (path) => (path === '/.dockerenv' ? isDocker : existsSync(path)))
  async function warns(options, address = '0.0.0.0') {
    const app = await bareApp(t).register(clientIp, { ranges: { staff: 'internal' }, ...options })
    t.capture(app.server, 'address', () => ({ address, family: 'IPv4', port: 3000 }))
    await nextTurn(await listen(app))
    return warnings(app).some(({ advice }) => advice === 'docker')
  }
  const filter = { allow: 'internal' }
  for (const rules of [filter, { allow: 'staff' }, { deny: 'any', except: 'INTERNAL' }]) {
    t.ok(await warns({ filter: rules }), JSON.stringify(rules))
  }
  t.notOk(await warns({ filter: { allow: `private ${OUTSIDE}`, deny: 'internal' } }))
  t.notOk(await warns({ filter, internal: 'private' }))
  t.notOk(await warns({ filter }, '127.0.0.1'))
  isDocker = false
  t.notOk(await warns({ filter }))
})

t.test('behind Cloudflare', async (t) => {
  fakeDocker(t, { traefik: [PROXY] })
  const app = await buildApp(t, { proxies: ['cloudflare', 'container:traefik'] })
  const via = (hop) => ({ ...xff(`${OUTSIDE}, ${hop}`), 'cf-connecting-ip': OUTSIDE })
  t.equal(await ipOf(app, PROXY, via('173.245.48.1')), OUTSIDE)
  t.equal(await ipOf(app, PROXY, via('198.51.100.1')), '198.51.100.1')
})

t.test('as the preset of an entry, which is how the service gives it', async (t) => {
  fakeDocker(t, { nginx: [PROXY] })
  const app = await buildApp(t, { proxies: [{ preset: proxies[0], header: 'x-real-ip' }] })
  t.equal(await ipOf(app, PROXY, { 'x-real-ip': OUTSIDE }), OUTSIDE)
})

t.test('a mistake gets the line to write', async (t) => {
  fakeDocker(t, {})
  const lines = [
    ['nginx', '["container:nginx"]'],
    ['Traefik', '["container:traefik"]'],
    [{ preset: 'caddy' }, '["same-host"]'],
    ['docker', '["container:nginx"]'],
    ['container:', '["container:nginx"]'],
    ['container:nginx:80', 'no port'],
    ['container:10.0.0.1', 'no port or address'],
    ['localhost', '["same-host"]'],
    ['172.18.0.0/16', '[{ trust: "172.18.0.0/16", hops: 1, required: true }]'],
    ['fd00::/8', '{ trust: "fd00::/8"'],
    [{ preset: 'container:nginx', trust: 'private' }, 'Remove "trust"'],
  ]
  for (const [proxy, line] of lines) {
    const { message } = await startupError({ proxies: [proxy] })
    t.match(message, line)
    t.notMatch(message, 'heroku')
  }
  t.throws(() => clientIp.createResolver({ proxies }), {
    option: 'proxies',
    message: /only the Fastify/,
  })
})
