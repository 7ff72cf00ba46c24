const { until } = require('../helpers/network')
const { codeInManual } = require('./base-image')
const { VISITOR } = require('./box')
const { plainNginxFile } = require('./engines')

const proxies = ['container:nginx']
const NETWORK = ['--network', 'net']

async function testDocker(t, box, docker) {
  const { command, startApp, startNginx, logOf } = docker
  const { visit, untilAnswer } = box
  t.afterEach(docker.removeAll)
  const adviceOf = async (name) => (await logOf(name)).flatMap(({ advice }) => advice ?? [])

  await t.test(
    "the manual's recipe names the visitor, and follows a new application",
    async (t) => {
      await command('network', 'create', 'net')
      await startApp('app', NETWORK, { proxies })
      await startNginx([...NETWORK, '-p', '80:80'])
      await untilAnswer(4, 80, VISITOR[4])
      t.equal((await visit(4, 80, '/', 'X-Forwarded-For: 127.0.0.1')).body, VISITOR[4])
      for (const family of [4, 6]) t.equal((await visit(family, 80, '/admin')).status, 404)

      await command('rm', '--force', 'app')
      await docker.start('heir', NETWORK, 'base', 'node', '-e', 'setTimeout(() => {}, 600_000)')
      await startApp('app', NETWORK, { proxies })
      await t.resolves(untilAnswer(4, 80, VISITOR[4]), 'another container took its old address')
      const asNeighbour = (...words) => command('exec', 'heir', 'curl', '-s', ...words)
      t.equal(await asNeighbour('http://app:3000/admin'), 'inside')
      t.match(await asNeighbour('-HX-Forwarded-For: 192.0.2.1', 'http://app:3000/'), /^172\./)
    },
  )

  await t.test(
    'on a global IPv6 subnet, a denied visitor stays out over both families',
    async (t) => {
      await command('network', 'create', '--ipv6', '--subnet', '2001:db8:1::/64', 'net')
      const filter = { deny: VISITOR[4], status: 403 }
      await startApp('app', [...NETWORK, '-p', '3000:3000'], { proxies, filter }, '::')
      await until(async () => (await visit(4, 3000, '/')).status === 403)
      await startNginx([...NETWORK, '-p', '80:80'], plainNginxFile(box, 'app'))
      const isDenied = ({ refusal, peer }) => refusal === 'denied' && peer !== VISITOR[4]
      await until(async () => (await visit(4, 80, '/')) && (await logOf('app')).some(isDenied))

      const statuses = []
      for (let count = 0; count < 4; count++) statuses.push((await visit(4, 80, '/')).status)
      t.strictSame(statuses, [403, 403, 403, 403])
      t.ok(
        (await logOf('app')).some(({ peer }) => peer?.startsWith('2001:db8:1:')),
        'nginx used IPv6',
      )
    },
  )

  await t.test(
    'a published port draws a warning where `internal` is used, and its cures work',
    async (t) => {
      await Promise.all([
        startApp('plain', ['-p', '3001:3000'], {}),
        startApp('cured', ['-p', '3002:3000'], { internal: 'loopback' }),
        startApp('ipv4', ['-p', '0.0.0.0:3003:3000'], {}),
        startApp('public', ['-p', '3004:3000'], {}, '0.0.0.0', 'without-admin'),
      ])
      for (const port of [3001, 3002, 3003, 3004]) await untilAnswer(4, port, VISITOR[4])
      t.equal((await visit(6, 3001, '/admin')).body, 'inside', 'this is what the warning is for')
      t.strictSame(await adviceOf('plain'), ['docker'])
      t.equal((await visit(6, 3002, '/admin')).status, 404)
      t.equal((await visit(6, 3003, '/admin')).status, 0)
      t.strictSame([await adviceOf('cured'), await adviceOf('public')], [[], []])
    },
  )
}

/** Docker must have the settings of the manual. */
async function testIpv6Steps(t, box, { command, startApp, startNginx }) {
  const [, subnet] = /subnet: '?([\w:/]+)/.exec(codeInManual('yml'))
  await command('network', 'create', '--ipv6', '--subnet', subnet, 'net')
  await startApp('app', NETWORK, { proxies })
  await startNginx([...NETWORK, '-p', '80:80'])
  for (const family of [4, 6]) {
    await t.resolves(box.untilAnswer(family, 80, VISITOR[family]), `an IPv${family} visitor`)
    t.equal((await box.visit(family, 80, '/admin')).status, 404)
  }
}

module.exports = { testDocker, testIpv6Steps }
