const { until } = require('../helpers/network')
const { plainNginxFile } = require('./engines')

async function testPodman(t, box, podman) {
  const { command, startApp, startNginx, logOf } = podman
  const { visit } = box
  t.afterEach(podman.removeAll)
  for (const network of ['front', 'back']) await command('network', 'create', network)
  const asNeighbour = (network) =>
    command(
      'run',
      '--rm',
      '--network',
      network,
      'base',
      'curl',
      '-sw%{http_code}',
      '-o/dev/null',
      'http://app:3000/admin',
    )

  const untilProxyIsKnown = () =>
    until(async () => (await visit(4, 8001, '/trusted')).body === 'true')

  await t.test(
    'where every visitor appears as nginx, the log says that the address is lost',
    async (t) => {
      await startApp('app', ['--network', 'front'], { proxies: ['container:nginx'] })
      await startNginx(['--network', 'front', '-p', '8001:80'], plainNginxFile(box, 'app'))
      await untilProxyIsKnown()
      for (const family of [4, 6]) t.equal((await visit(family, 8001, '/admin')).status, 404)
      t.ok((await logOf('app')).some(({ advice }) => advice === 'address-lost'))
      t.equal(await asNeighbour('front'), '200', 'on one network, a neighbour is internal')
    },
  )

  await t.test(
    'on two shared networks, only loopback is internal, and the log says why',
    async (t) => {
      const networksWith = (alias) => ['--network', 'front', '--network', `back:alias=${alias}`]
      await startApp('app', networksWith('web'), { proxies: ['container:proxy'] })
      await startNginx([...networksWith('proxy'), '-p', '8001:80'], plainNginxFile(box, 'web'))
      await untilProxyIsKnown()
      t.equal((await visit(4, 8001, '/admin')).status, 404)
      // Podman picks by chance which address of nginx a visitor gets, so this tries the other one.
      t.equal(await asNeighbour('front'), '404')
      t.equal(await command('exec', 'app', 'curl', '-s', 'http://127.0.0.1:3000/admin'), 'inside')
      t.ok((await logOf('app')).some(({ msg }) => /Podman.*only loopback is internal/.test(msg)))
    },
  )
}

module.exports = { testPodman }
