// The plugin and the service in real Docker and rootless Podman. CONTRIBUTING.md says what it needs.
const t = require('tap')
const { codeInManual, makeBaseImage } = require('./base-image')
const { canMakeNamespaces, startBox } = require('./box')
const { testDocker, testIpv6Steps } = require('./docker')
const { startDocker, startPodman } = require('./engines')
const { testImage } = require('./image')
const { testPodman } = require('./podman')

async function withDocker(t, box, archive) {
  const docker = await startDocker(box)
  await docker.command('import', '--change', 'ENV PATH=/usr/bin', archive, 'base')
  await t.test('behind nginx, and by itself', (t) => testDocker(t, box, docker))
  await t.test("the service's image", (t) => testImage(t, box, docker))
  await docker.stop()
  await t.test("the manual's steps for IPv6", async (t) => {
    const withIpv6 = await startDocker(box, JSON.parse(codeInManual('json')))
    t.teardown(withIpv6.removeAll)
    await testIpv6Steps(t, box, withIpv6)
  })
}

async function withPodman(t, box, archive) {
  const podman = await startPodman(box)
  await podman.command('import', '--change', 'ENV PATH=/usr/bin', archive, 'localhost/base')
  await testPodman(t, box, podman)
}

if (canMakeNamespaces()) {
  t.test('in a box', { jobs: 2 }, async (t) => {
    const box = await startBox(t)
    const archive = makeBaseImage(box.folder)
    await Promise.all([
      t.test('Docker', (t) => withDocker(t, box, archive)),
      t.test('rootless Podman', (t) => withPodman(t, box, archive)),
    ])
  })
} else {
  t.plan(0, 'this machine cannot make namespaces, which needs Linux and root')
}
