// Docker's network 172.18.0.0/16 is played by 127.18.0.0/16. All of loopback is internal, so nginx
// and the application each respell the peer that they see.
const { once } = require('node:events')
const net = require('node:net')
const t = require('tap')
const { buildApp, listen, xff } = require('../helpers/app')
const { fakeDocker } = require('../helpers/docker')
const { request } = require('../helpers/network')
const { startProxy } = require('./servers')

const GATEWAY = '127.18.0.1'
const NEIGHBOUR = '127.18.0.4'
const respell = (address) => address.replace(/^127\./, '172.')

function listenInContainer(app) {
  app.server.prependListener('connection', (socket) => {
    Object.defineProperty(socket, 'remoteAddress', { value: respell(socket.remoteAddress) })
  })
  return listen(app)
}

function startNginx(t, app, address, { losesHeader = false } = {}) {
  const header = losesHeader ? '""' : '"$http_x_forwarded_for, $peer"'
  const edit = (text) =>
    'map $remote_addr $peer { ~^127(?<rest>.*) 172$rest; }\n' +
    text
      .replace('proxy_pass', `proxy_bind ${address}; proxy_pass`)
      .replace('$proxy_add_x_forwarded_for', () => header)
  return startProxy(t, 'nginx-append.conf', { app, edit })
}

/** Like Docker's userland proxy, it passes bytes on from the gateway's address. */
async function publish(t, port) {
  const relay = net.createServer((client) => {
    const target = net.connect({ host: '127.0.0.1', port, localAddress: GATEWAY })
    client.on('error', () => target.destroy())
    target.on('error', () => client.destroy())
    client.pipe(target).pipe(client)
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => relay.close())
  return relay.address().port
}

const admin = async (port, options) =>
  (await request({ port, path: '/internal', ...options })).status
const ip = async (port, options) => (await request({ port, path: '/ip', ...options })).body
const neighbour = { localAddress: NEIGHBOUR }

t.test('nginx in the next container, through a restart at a new address', async (t) => {
  const docker = fakeDocker(t, { nginx: ['172.18.0.2'] })
  const app = await listenInContainer(await buildApp(t, { proxies: ['container:nginx'] }))

  await t.test('at first', async (t) => {
    const nginx = await startNginx(t, app, '127.18.0.2')
    const published = await publish(t, nginx)
    t.equal(await ip(nginx, neighbour), '172.18.0.4')
    t.equal(await admin(nginx, neighbour), 200)
    t.equal(await ip(published), '172.18.0.1')
    t.equal(await admin(published), 404)
    t.equal(await admin(published, { headers: xff('172.18.0.4') }), 404)
    t.equal(await admin(await publish(t, app)), 404, "the application's own published port")
  })

  await t.test('after the restart', async (t) => {
    docker.names.nginx = ['172.18.0.3']
    const nginx = await startNginx(t, app, '127.18.0.3')
    const published = await publish(t, nginx)
    t.equal(await admin(published), 404, 'before the address is known')
    await docker.pass(1)
    t.equal(await ip(nginx, neighbour), '172.18.0.4')
    t.equal(await admin(published), 404)
    const successor = { localAddress: '127.18.0.2', headers: xff('172.18.0.4') }
    t.equal(await ip(app, successor), '172.18.0.2', 'the old address is not believed')
  })

  await t.test('when nginx loses its header', async (t) => {
    const nginx = await startNginx(t, app, '127.18.0.3', { losesHeader: true })
    t.equal(await admin(await publish(t, nginx)), 404)
  })
})

t.test('trusting the network instead lets the same stranger in', async (t) => {
  const app = await listenInContainer(await buildApp(t, { trust: '172.18.0.0/16' }))
  t.equal(await admin(await publish(t, await startNginx(t, app, '127.18.0.2'))), 200)
})
